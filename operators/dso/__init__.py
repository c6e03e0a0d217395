"""A DSO's three steps, written once for any model of its feeder: offers and delivery."""
