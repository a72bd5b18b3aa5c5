"""Packaging for both pip and colcon. Name, version and maintainer come from package.xml."""

from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "se_slam_ros"
manifest = ElementTree.parse("package.xml")

setup(
    name=NAME,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={f"{NAME}.compilation": ["signatures.jsonl"], f"{NAME}.viewer": ["web/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *((f"share/{NAME}/{folder}", glob(f"{folder}/*.*")) for folder in ("config", "launch", "rviz")),
    ],
    python_requires=">=3.10",
    # `make test-oldest` installs exactly these lower bounds. Raise numba's cap once `make test-newest` passes with it.
    install_requires=[
        "av>=14.1",
        "backports.zstd>=1.0; python_version < '3.14'",
        "lz4>=4.0",
        "numba>=0.60,<0.69",
        "numpy>=1.26",
        "opencv-python-headless>=4.6.0.66",
        "pillow>=9",
        "pyyaml>=6",
        "rosbags>=0.11.6",
        "scipy>=1.11.1",
        "threadpoolctl>=3.1",
        "tqdm>=4.58",
        "trimesh>=4.9,<5.3",  # for its three.js, which is no part of its API: raise the cap once test/viewer passes
    ],
    extras_require={
        "rerun": ["rerun-sdk>=0.47"],
        "test": ["pytest"],  # tells `colcon test` which runner to use
    },
    entry_points={
        "console_scripts": [
            f"se-slam = {NAME}.cli:main",
            f"tracking_node = {NAME}.nodes.main:tracking",
            f"backend_node = {NAME}.nodes.main:backend",
            f"loop_closure_node = {NAME}.nodes.main:loop_closure",
            f"player_node = {NAME}.nodes.main:player",
            f"camera_node = {NAME}.nodes.main:camera",
            f"demo_robot_node = {NAME}.nodes.main:demo_robot",
        ]
    },
)
