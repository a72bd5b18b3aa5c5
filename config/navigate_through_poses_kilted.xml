<?xml version="1.0" encoding="UTF-8"?>
<!-- navigate_through_poses.xml, with the ports by which Kilted reports each goal. Jazzy refuses them. -->
<root BTCPP_format="4" main_tree_to_execute="ForwardCamera">
  <BehaviorTree ID="ForwardCamera">
    <RecoveryNode name="UntilThere" number_of_retries="12">
      <PipelineSequence name="PlanWhileDriving">
        <RateController hz="1.0">
          <Sequence name="PlanTheRest">
            <RemovePassedGoals input_goals="{goals}" output_goals="{goals}" radius="0.6"
                               input_waypoint_statuses="{waypoint_statuses}"
                               output_waypoint_statuses="{waypoint_statuses}"/>
            <ComputePathThroughPoses goals="{goals}" path="{path}" planner_id="GridBased"
                                     error_code_id="{compute_path_error_code}"/>
          </Sequence>
        </RateController>
        <FollowPath path="{path}" controller_id="FollowPath" error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <RoundRobin name="GetUnstuck">
        <Wait name="LetItPass" wait_duration="1.0"/>
        <Sequence name="LookAround">
          <Spin name="Left" spin_dist="0.8"/>
          <Spin name="Right" spin_dist="-1.6"/>
        </Sequence>
        <Sequence name="ForgetAndLookAgain">
          <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
          <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
          <Wait name="LetItFill" wait_duration="1.0"/>
        </Sequence>
      </RoundRobin>
    </RecoveryNode>
  </BehaviorTree>
</root>
