function mpc = paper_tso
% Written by gridpact export.
% State: tso, scenario calm, period 2, outage of branch 1.
% Pd and Qd are net of plants, stores, shifted and shed load, and flows to DSOs.
% rateA limits the series current, given as its MVA at 1 p.u.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.0499998948831424	0	220	1	1.05	0.95;
	2	2	39.218132367793274	10	0	0	1	1.0499985375949563	-4.480055394822569	220	1	1.05	0.95;
	3	1	56.105284085923444	25.149375655260553	0	0	1	1.0434416585938397	-3.84318062156652	220	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max
mpc.gen = [
	1	73.49807368703316	-0.5723469084370041	100	-100	1.0499998948831424	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	2	22.489022037056685	36.790037872746176	100	-100	1.0499985375949563	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.01	0.08	0.02	50	50	50	0	0	0	-360	360;
	1	3	0.012	0.1	0.02	70	70	70	0	0	1	-360	360;
	2	3	0.008	0.06	0.02	100	100	100	0.9924928837669805	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	2	20	0;
	2	0	0	2	80	0;
];
