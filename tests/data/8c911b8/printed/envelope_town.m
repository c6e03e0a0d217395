function mpc = envelope_town
% Written by gridpact export.
% State: town, scenario calm, period 2, no outage.
% Pd and Qd are net of plants, stores, shifted and shed load, and flows to DSOs.
% This is one of 10 feeders, and generator 1 is the TSO.
% rateA limits the series current, given as its MVA at 1 p.u.

mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	1	0	0	0	0	1	1.0332119393300963	-2.4017900039866213	20	1	1.1	0.9;
	2	1	1.8	0.6031355790324294	0	0	1	1.016805687780666	-3.0900829076647005	20	1	1.1	0.9;
	3	1	3.623326332247173	1.2290393911240283	0	0	1	1.000977658270987	-3.6984152766925114	20	1	1.1	0.9;
	4	3	0	0	0	0	1	1.045779235353635	0	20	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin	Pc1	Pc2	Qc1min	Qc1max	Qc2min	Qc2max
mpc.gen = [
	4	5.548951083181978	2.260662530952873	Inf	-Inf	1.045779235353635	10	1	Inf	-Inf	0	0	0	0	0	0	0	0	0	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.02	0.03	0	0	0	0	0	0	1	-360	360;
	2	3	0.03	0.04	0	0	0	0	0	0	1	-360	360;
	4	1	0.005270462766947299	0.08432740427115679	0	9.486832980505138	9.486832980505138	9.486832980505138	0.9929709618969406	0	1	-360	360;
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
