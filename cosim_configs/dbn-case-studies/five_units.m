function mpc = five_units
% The generators of Case I in Dehghanpour, Nehrir, Sheppard and Kelly (2016). The paper has no
% network, so each feeds one load, as large as all of them, over a short line without a rating.
mpc.version = '2';
mpc.baseMVA = 100;
% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3 0 0 0 0 1 1 0 345 1 1.1 0.9;
  2 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  3 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  4 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  5 2 0 0 0 0 1 1 0 345 1 1.1 0.9;
  6 1 1050 0 0 0 1 1 0 345 1 1.1 0.9;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 216 0 300 -300 1 100 1 216 0;
  2 193 0 300 -300 1 100 1 193 0;
  3 224 0 300 -300 1 100 1 224 0;
  4 211 0 300 -300 1 100 1 211 0;
  5 206 0 300 -300 1 100 1 206 0;
];
% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1 6 0 0.01 0 0 0 0 0 0 1 -360 360;
  2 6 0 0.01 0 0 0 0 0 0 1 -360 360;
  3 6 0 0.01 0 0 0 0 0 0 1 -360 360;
  4 6 0 0.01 0 0 0 0 0 0 1 -360 360;
  5 6 0 0.01 0 0 0 0 0 0 1 -360 360;
];
% model startup shutdown n b/2 a 0
mpc.gencost = [
  2 0 0 3 0.125 10 0;
  2 0 0 3 0.095 16 0;
  2 0 0 3 0.05 20 0;
  2 0 0 3 0.075 6 0;
  2 0 0 3 0.025 22 0;
];
