# Accuracy only: speed depends on what else the machine is doing.
tsukuba: {at_least: {tracked: 0.85}, at_most: {ate_cm: 3}}
euroc_mh01: {at_least: {tracked: 0.85}, at_most: {ate_cm: 3}}
tum_fr1_xyz: {at_least: {tracked: 0.85}, at_most: {ate_cm: 4}}
icl_living_room: {at_least: {tracked: 0.85}, at_most: {ate_cm: 3}}
kitti_00: {at_least: {tracked: 0.85}, at_most: {ate_cm: 120}}
