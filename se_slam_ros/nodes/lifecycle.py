"""ROS's managed lifecycle, for the three nodes of the estimator."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn

from se_slam_ros.nodes.base import BaseNode


class ManagedNode(LifecycleNodeMixin, BaseNode):
    """It works only while it is active, and forgets nothing in any other state.

    The constructor does all that can fail, so that bad input ends the process with its cause, also under a manager.
    """

    def __init__(self, name: str) -> None:
        BaseNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        self.active, self.finalized = False, False
        changes = next(service for service in self.services if service.srv_type is ChangeState)
        changes.callback = partial(self._change_state, changes.callback)

    def activate(self) -> None:
        """As a manager would."""
        self.trigger_configure()
        self.trigger_activate()

    def while_active(self, callback: Callable[..., object]) -> Callable[..., None]:
        """What comes only once, as a calibration or a mounting may, must not go through this."""

        def gated(*arguments: Any) -> None:
            if self.active:
                callback(*arguments)

        return gated

    def pause(self) -> None:
        """As it ceases to be active."""

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = False
        self.pause()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """The process stays, or else the launch files would start it again."""
        self.finalized = True
        return self.on_deactivate(state)

    def _change_state(
        self, change: Callable[..., ChangeState.Response], request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        """rclpy would let a transition that the state does not have end the node, and the map with it."""
        try:
            return change(request, response)
        except RuntimeError:
            self.warn(
                f"transition {request.transition.id} is not possible now: `ros2 lifecycle list` has those that are"
            )
            response.success = False
            return response
