function mpc = computed
%{
A case that works out its own values.
%}
define_constants;
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 12.5 1 1.1 0.9;
    2 1 400 ...
        100 0 0.1 1 1 0 12.5 1 1.1 0.9
    7, 2, 2e2, 50/2, 0, 0, 1, 1, -1, 12.5, 1, Inf, 0.9;  % a comment
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0; 7 0.1 0 1 -1 1 100 1 1 0];
mpc.gen = [mpc.gen, zeros(size(mpc.gen, 1), 11)];
mpc.branch = [1 2 0.5 0.4 0 5 0 0 0 0 1 -360 360; 2 7 0.1 1.2 0 0 0 0 1.01 3 1 -30 30];
mpc.gencost = [2 0 0 3 0.1 20 0 0; 1 0 0 2 0 0 1 30];
mpc.bus_name = {'one'; 'it''s two'; "three"};
mpc.dcline = [1 7 0 0 0 0 0 1 1 0 1 -1 1 -1 1 0 0];
mpc.reserves.zones = ones(1, 2);
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(2:end, PD:QD) = mpc.bus(2:end, PD:QD) ./ 1e3;
loaded = find(mpc.bus(:, PD) > 0 & ~(mpc.bus(:, QD) == 0))';
if ohms > 1 && length(loaded) ~= 0
    mpc.bus(loaded, QD) = mpc.bus(loaded, PD) .* sqrt(1 - 0.9^2) * sin(acos(0.85));
else
    mpc.bus(end, :) = [];
end
