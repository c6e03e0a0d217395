function mpc = transmission
% A made-up 220 kV grid: cheap power in the north, and the load and a dear plant in the south.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type   Pd  Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3     0   0  0  0  1    1  0  220    1    1.05 0.95;
    2   1    40  10  0  0  1    1  0  220    1    1.05 0.95;
    3   1    60  20  0  0  1    1  0  220    1    1.05 0.95;
    4   2    50  15  0  0  1    1  0  220    1    1.05 0.95;
    5   1   100  35  0  0  1    1  0  220    1    1.05 0.95;
];
mpc.bus_name = {'Dam'; 'Upland'; 'Junction'; 'Harbour'; 'City'};

%  bus  Pg Qg Qmax Qmin Vg   mBase status Pmax Pmin
mpc.gen = [
    1  200  0  150 -100 1.03 100   1      400  0;
    4   50  0  100  -60 1.02 100   1      150  0;
];

%  from to r     x    b    rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1   2  0.004 0.03 0.05 250   0     0     0     0     1      -360   360;
    1   2  0.004 0.03 0.05 250   0     0     0     0     1      -360   360;
    2   3  0.008 0.06 0.08 150   0     0     0     0     1      -360   360;
    2   3  0.008 0.06 0.08 150   0     0     0     0     1      -360   360;
    3   4  0.004 0.03 0.04 150   0     0     0     0     1      -360   360;
    3   5  0.004 0.03 0.04 150   0     0     0     0     1      -360   360;
    4   5  0.003 0.02 0.03 150   0     0     0     0     1      -360   360;
];

%  polynomial, in EUR/h of MW
mpc.gencost = [
    2 0 0 2  30 0;
    2 0 0 2 120 0;
];
