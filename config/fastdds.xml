<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS for large images on one machine. Its default shared-memory segment of 512 kB cannot hold one 720p colour
  image, so nearly all are lost when the camera is best effort. The segment belongs to the sender: name this file
  in FASTRTPS_DEFAULT_PROFILES_FILE (from Kilted on, FASTDDS_DEFAULT_PROFILES_FILE) for the camera's driver.
  Our launch files do so for our nodes. Each process takes 9 MB of /dev/shm, so that six fit in Docker's 64 MB.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>8388608</segment_size>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="se_slam" is_default_profile="true">
    <rtps>
      <!-- The built-in UDP transport stays, so that ROS's settings for the range of discovery still hold. -->
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
