import time

import numpy as np
import pytest
from lsl_namespace import isolated, outlet
from scipy.spatial.transform import Rotation

from volition.errors import InputError
from volition.hw.joint import SIM_RANGE_DEG, Hinge, Tilt, acceleration_columns, open_joint
from volition.hw.sources.base import Chunk, Event
from volition.hw.sources.lsl_inlet import Channel

NOTHING = np.empty((0, 1))
TIMES_S = np.arange(240) / 20
# Still, up to 30 degrees at 15 a second, down to -15, then still.
ANGLES_DEG = np.interp(TIMES_S, [4, 6, 9], [0, 30, -15])


def gravity(angles_deg, seed, noise_g=0.003):
    """What a sensor reads, strapped on at random, on a segment that turns about a level axis."""
    turned = Rotation.from_rotvec(np.outer(angles_deg, [1, 0, 0]), degrees=True).apply([0, 0, 1])
    mounted = Rotation.random(random_state=seed).apply(turned)
    return mounted + np.random.default_rng(seed).normal(0, noise_g, mounted.shape)


def check(joints):
    assert np.abs([j.angle_deg for j in joints[20:]] - ANGLES_DEG[20:]).max() < 2
    assert np.mean([j.velocity_deg_s for j in joints[95:120]]) == pytest.approx(15, abs=1)
    assert np.mean([j.velocity_deg_s for j in joints[130:180]]) == pytest.approx(-15, abs=1)


@pytest.mark.parametrize("seed", range(8))
def test_one_sensor_gives_angle_and_velocity_however_it_is_mounted(seed):
    sensor = open_joint("board")
    readings = zip(TIMES_S, gravity(ANGLES_DEG, seed), strict=True)
    check([sensor.read(Chunk(NOTHING, t, acceleration_g=tuple(g))) for t, g in readings])


@pytest.mark.parametrize("seed", range(8))
def test_a_swing_of_the_whole_limb_is_no_joint_movement(seed):
    swing_deg = np.interp(TIMES_S, [1, 2, 4, 12], [0, -25, 10, 0])
    shank, foot = gravity(swing_deg, seed), gravity(swing_deg + ANGLES_DEG, seed + 100)
    base, moving, hinge, joints = Tilt(), Tilt(), Hinge(), []
    for time_s, above, below in zip(TIMES_S, shank, foot, strict=True):
        base.add(time_s, above)
        moving.add(time_s, below)
        motions = moving.motion(time_s), base.motion(time_s)
        turned = base.has_turned and moving.has_turned
        joints.append(hinge(*motions, both_turned=turned) if all(motions) else None)
    check(joints)


@pytest.mark.parametrize("bad", [None, (0, 0, 0), (np.nan, 0, 1), (np.inf, 0, 0), (0, 4, 0)])
def test_a_sensor_that_shows_no_gravity_goes_stale_and_comes_back(bad):
    sensor = open_joint("board")
    readings = [(0, 0, 1)] * 20 + [bad] * 10 + [(0, 0, 1)] * 5
    joints = [sensor.read(Chunk(NOTHING, i / 20, acceleration_g=g)) for i, g in enumerate(readings)]
    assert joints[29] is None
    assert joints[19].angle_deg == joints[34].angle_deg == 0


def test_the_simulated_limb_follows_attempts():
    events = {0: (Event(0, 2, "rest"),), 40: (Event(2, 2, "move"),)}
    sensor = open_joint("sim")
    joints = [sensor.read(Chunk(NOTHING, 0, events=events.get(i, ()))) for i in range(120)]
    assert [joints[i].angle_deg for i in (39, 79, 119)] == [0, SIM_RANGE_DEG, 0]
    assert sum(j.velocity_deg_s for j in joints[:80]) / 20 == pytest.approx(SIM_RANGE_DEG)


@pytest.mark.parametrize("spec", ["", "lsl:", "board,board", "sim,board", "lsl:a,lsl:b,board"])
def test_a_bad_spec_is_refused(spec):
    with pytest.raises(InputError, match="--joint"):
        open_joint(spec)


def test_acceleration_is_picked_out_of_a_wider_stream():
    labels = ["GyroX", "GyroY", "GyroZ", "AccX", "AccY", "AccZ"]
    assert acceleration_columns([Channel(label) for label in labels], "s") == [3, 4, 5]
    with pytest.raises(InputError, match="which of its 6"):
        acceleration_columns([Channel()] * 6, "s")


@isolated
def test_two_lsl_sensors_give_the_angle_and_a_lost_one_gives_none():
    senders = [outlet(name, [("", "", "")] * 3, 50) for name in ("shank", "foot")]
    sensor = open_joint("lsl:shank,lsl:foot")

    def hold(shank_deg, foot_deg, ticks):
        joints = []
        for _ in range(ticks):
            for seed, angle_deg in enumerate((shank_deg, foot_deg)[: len(senders)]):
                senders[seed].push_sample(9.81 * gravity([angle_deg], seed, 0)[0])
            time.sleep(0.03)
            joints.append(sensor.read(Chunk(NOTHING, time.monotonic())))
        return joints

    hold(0, 0, 30)
    hold(10, 10, 12)
    assert [j for j in hold(10, 35, 20) if j][-1].angle_deg == pytest.approx(25, abs=0.5)
    senders.pop()
    assert hold(10, 35, 15)[-1] is None
    sensor.close()
