<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS 3 (from Kilted on) for nodes on two machines, over a link that loses packets, such as Wi-Fi.
  Name this file in FASTDDS_DEFAULT_PROFILES_FILE for our nodes on both.
  With the defaults, a loss of 1% floods the link with repeats, and most edgemaps never arrive.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>8388608</segment_size>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="se_slam" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <!--
        By default a datagram is 64 kB in 45 packets, and one lost packet loses them all. This limits what is sent.
        The transport's maxMessageSize would also drop the larger datagrams of peers that lack this file.
      -->
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.max_message_size</name>
            <value>1400</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="se_slam_writer" is_default_profile="true">
    <times>
      <!-- By default a lost packet is missed only after up to 3 s, and holds up all that follows it. -->
      <heartbeat_period>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeat_period>
    </times>
  </data_writer>
</profiles>
