function mpc = feeder
%FEEDER  Five buses with gaps in their numbers, in kW and ohms. It's 100% made up.
mpc.version = '2';
mpc.baseMVA = 10;

%% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	1250.5	400	0	0	1	1	0	11	1	1.1	0.9;
	5	1	90	40	0	0	1	1	0	11	1	1.1	0.9;	% the school
	10	1	120	80.5	0	0	1	1	0	11	1	1.1	0.9;
	11	1	60	30	0	0	1	1	0	11	1	1.1	0.9;
];

mpc.gen = [
	1	0	0	10	-10	1	100	1	10	0;
];

%% fbus tbus r x b rateA rateB rateC ratio angle status
mpc.branch = [
	1	2	0.25	0.125	0	4	0	0	0	0	1;
	2	5	0.5	0.25	0	0	0	0	0	0	1;
	5	10	1.125	0.75	0	0	0	0	0	0	1;
	2	11	0.75	0.5	0	0	0	0	0	0	1;
	10	11	2	2	0	0	0	0	0	0	0;
];

[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
