function mpc = paper_town
% Written by gridpact export.
% State: town, scenario calm, period 2, no outage.
% Pd and Qd are net of plants, stores, shifted and shed load, and flows to DSOs.
% This is one of 10 feeders, and generator 1 is the TSO.
% rateA limits the series current, given as its MVA at 1 p.u.

mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	1	0	0	0	0	1	1.1	-2.231598245484585	20	1	1.1	0.9;
	2	1	1.8	0.7745676620940183	0	0	1	1.0833758721030562	-2.8582639845446045	20	1	1.1	0.9;
	3	1	3.9227035369438195	1.3	0	0	1	1.0674232293104964	-3.4424593969956985	20	1	1.1	0.9;
	4	3	0	0	0	0	1	1.0647115184412084	0	20	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max
mpc.gen = [
	4	5.849101751953399	2.5029371247573136	Inf	-Inf	1.0647115184412084	10	1	Inf	-Inf	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.02	0.03	0	0	0	0	0	0	1	-360	360;
	2	3	0.03	0.04	0	0	0	0	0	0	1	-360	360;
	4	1	0.005270462766947299	0.08432740427115679	0	9.486832980505138	9.486832980505138	9.486832980505138	0.95	0	1	-360	360;
];

mpc.bus_name = {
	'';
	'';
	'';
	'interface';
};

mpc.branch_name = {
	'';
	'';
	'substation';
};
