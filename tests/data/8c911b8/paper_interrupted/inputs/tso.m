function mpc = tso
% Cheap power at bus 1, dear power at bus 2, and the load at buses 2 and 3.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0  0 0 0 1 1 0 220 1 1.05 0.95;
  2 2 40 10 0 0 1 1 0 220 1 1.05 0.95;
  3 1 60 20 0 0 1 1 0 220 1 1.05 0.95;
];
mpc.gen = [
  1 0 0 100 -100 1.03 100 1 200 0;
  2 0 0 100 -100 1.02 100 1 100 0;
];
mpc.branch = [
  1 2 0.010 0.08 0.02  50 0 0 0 0 1 -360 360;
  1 3 0.012 0.10 0.02  70 0 0 0 0 1 -360 360;
  2 3 0.008 0.06 0.02 100 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 2 20 0;
  2 0 0 2 80 0;
];
