function mpc = town
% One feeder of three buses.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0.0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 2 0.7 0 0 1 1 0 20 1 1.1 0.9;
  3 1 4 1.3 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 20 -20 1 10 1 20 -20;
];
mpc.branch = [
  1 2 0.02 0.03 0 0 0 0 0 0 1 -360 360;
  2 3 0.03 0.04 0 0 0 0 0 0 1 -360 360;
];
