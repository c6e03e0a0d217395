"""PSS/E RAW, CGMES, UCTE-DEF and XIIDM, from the data frames of pypowsybl."""
