function mpc = envelope_tso
% Written by gridpact export.
% State: tso, scenario calm, period 2, outage of branch 1.
% Pd and Qd are net of plants, stores, shifted and shed load, and flows to DSOs.
% rateA limits the series current, given as its MVA at 1 p.u.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.049999542781659	0	220	1	1.05	0.95;
	2	2	39.21558878796305	10	0	0	1	1.049997143683395	-4.486136449987062	220	1	1.05	0.95;
	3	1	55.48951083182042	22.606625309528457	0	0	1	1.0429157540382414	-3.841350705131312	220	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max
mpc.gen = [
	1	73.49201804530038	-0.023378170616003405	100	-100	1.049999542781659	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	2	21.86664729549137	33.629610611150426	100	-100	1.049997143683395	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.01	0.08	0.02	50	50	50	0	0	0	-360	360;
	1	3	0.012	0.1	0.02	70	70	70	0	0	1	-360	360;
	2	3	0.008	0.06	0.02	100	100	100	0.9946929386292381	0	1	-360	360;
];

mpc.gencost = [
	2	0	0	2	20	0;
	2	0	0	2	80	0;
];
