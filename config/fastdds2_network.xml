<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS 2 (Humble and Jazzy) for nodes on two machines, over a link that loses packets, such as Wi-Fi.
  Name this file in FASTRTPS_DEFAULT_PROFILES_FILE for our nodes on both.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>unfragmented_udp</transport_id>
      <type>UDPv4</type>
      <!-- By default a datagram is 64 kB in 45 packets, and one lost packet loses them all. -->
      <maxMessageSize>1400</maxMessageSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="se_slam" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>unfragmented_udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
  <data_writer profile_name="se_slam_writer" is_default_profile="true">
    <times>
      <!-- By default a lost packet is missed only after up to 3 s, and holds up all that follows it. -->
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
