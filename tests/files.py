"""Small files in each format. Every table holds the same motion: a steady turn about z."""

import math

import numpy as np

COUNT = 12
ANGLES = np.linspace(0, math.pi / 2, COUNT)
ROTATIONS = np.stack([0 * ANGLES, 0 * ANGLES, np.sin(ANGLES / 2), np.cos(ANGLES / 2)], -1)
POSITIONS = np.stack(
    [5_400_000.123 + np.arange(COUNT), 2.5 + 0 * ANGLES, -0.25 * np.arange(COUNT)], -1
)
TIMES = 1_305_031_907.25 + 0.01 * np.arange(COUNT)


def table(head, row):
    rows = []
    for i, (t, p, q) in enumerate(zip(TIMES, POSITIONS, ROTATIONS, strict=True)):
        cells = {
            "t": f"{t:.4f}",
            "ns": str(1_305_031_907_250_000_001 + 10**7 * i),
            "i": i,
            "n": (65530 + i) % 65536,
            "us": 10**4 * i,
        }
        cells |= {axis: f"{value:.3f}" for axis, value in zip("xyz", p, strict=True)}
        cells |= {f"q{axis}": f"{value:.9f}" for axis, value in zip("xyzw", q, strict=True)}
        rows.append(
            row.format(c=f"{math.cos(ANGLES[i]):.9f}", s=f"{math.sin(ANGLES[i]):.9f}", **cells)
        )
    return head + "".join(line + "\n" for line in rows)


TABLES = {
    "tum.txt": table(
        "# ground truth\n# timestamp tx ty tz qx qy qz qw Pr11 Pr12\n",
        "{t} {x} {y} {z} {qx} {qy} {qz} {qw} ",
    ),
    "bare.txt": table("", "{t},{x},{y},{z},{qx},{qy},{qz},{qw}"),
    "kitti.txt": table("", "{c} -{s} 0 {x} {s} {c} 0 {y} 0 0 1 {z}"),
    "euroc.csv": table(
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
        "q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1]\n",
        "{ns},{x},{y},{z},{qw},{qx},{qy},{qz},0.10,0.2,0.3",
    ),
    "ros.csv": table(
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.pose.position.x,field.pose.position.y,field.pose.position.z,"
        "field.pose.orientation.x,field.pose.orientation.y,field.pose.orientation.z,field.pose.orientation.w\n",
        "7,{i},{ns},world,{x},{y},{z},{qx},{qy},{qz},{qw}",
    ),
    "xsens.txt": table(
        "// Update Rate: "
        "100.0Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z\tQuat_q0\tQuat_q1\tQuat_q2\tQuat_q3\n",
        "{n}\t1.0\t2.0\t9.8\t{qw}\t{qx}\t{qy}\t{qz}\t",
    ),
    "ximu.csv": table(
        "Timestamp (µs),W Element,X Element,Y Element,Z Element\n", "{us},{qw},{qx},{qy},{qz}"
    ),
    "phone.csv": table("time,note,qz,qy,qx,qw\n", '{ns},"=café, 007",{qz},{qy},{qx},{qw}'),
    "motive.csv": table(
        "Format Version,1.23,Take Name,Take 1,Capture Frame Rate,100.000000,Export Frame "
        "Rate,100.0,Total Frames,12\n\n"
        ",,"
        + "Rigid Body," * 7
        + "Marker,Marker,Marker\n,,"
        + "Wand," * 7
        + "M,M,M\n,,"
        + "1," * 7
        + "2,2,2\n"
        ",,"
        + "Rotation," * 4
        + "Position," * 5
        + "Position\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z,X,Y,Z\n",
        "{i},{t},{qx},{qy},{qz},{qw},{x},{y},{z},9.0,9.0,9.0",
    ),
}

BVH = """HIERARCHY
ROOT rig:Hips
{
  OFFSET 0 0 0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Left Knee
  {
    OFFSET 1.5 -4 0
    CHANNELS 6 Xposition Yposition Zposition Yrotation Xrotation Zrotation
    JOINT Toe
    {
      OFFSET 0 -2 0.5
      CHANNELS 1 Xrotation
      End Site
      {
        OFFSET 0 0 1
      }
    }
  }
}
MOTION
Frames: 12
Frame Time: .01
""" + "".join(
    f"{i} 9.5 0 {math.degrees(a):.6f} 0 0 1.5 -4 0 {170 + 3 * i} 20 {-5 * i} {2 * i}\n"
    for i, a in enumerate(ANGLES)
)


def saved(folder, name, content=None):
    content = TABLES.get(name, BVH) if content is None else content
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
