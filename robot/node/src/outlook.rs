//! The safety check: what lies ahead on the running trajectory.

use noctule_geometry::Point3;
use noctule_planning::{Motion, Settings, Space, Trajectory};

const ARRIVAL_M: f32 = 0.1;

pub struct Outlook {
    /// The state that a new trajectory would start from.
    pub start: Motion,
    pub is_over: bool,
    pub ends_at_goal: bool,
    /// It goes into the safety margin, other than at its start.
    pub is_threatened: bool,
    /// It leaves no margin at all.
    pub will_touch: bool,
    /// It is slowly leaving a place where the robot should not be, and must be let to.
    pub is_escaping: bool,
    /// It is about to brake for its end, which is not the goal.
    pub is_running_out: bool,
}

impl Outlook {
    pub fn of(
        (trajectory, elapsed_s): (&Trajectory, f32),
        goal: &Point3<f32>,
        space: &impl Space,
        settings: &Settings,
    ) -> Self {
        let (start, end, mut ahead) =
            (trajectory.at(elapsed_s), trajectory.end(), trajectory.positions_after(elapsed_s));
        let (is_over, ends_at_goal, ends_free) =
            (elapsed_s >= trajectory.duration_s(), (end - goal).norm() <= ARRIVAL_M, !space.is_blocked(&end));
        let is_slow = start.velocity.norm() < 0.3 * settings.speed_m_per_s;
        Self {
            start,
            is_over,
            ends_at_goal,
            is_threatened: !ends_free
                || ahead
                    .clone()
                    .skip_while(|position| space.is_blocked(position))
                    .any(|position| space.is_blocked(position)),
            is_escaping: is_slow
                && !is_over
                && ends_free
                && space.is_touching(&start.position)
                && !ahead
                    .clone()
                    .skip_while(|position| space.is_touching(position))
                    .any(|position| space.is_touching(position)),
            will_touch: ahead.any(|position| space.is_touching(position)),
            is_running_out: !ends_at_goal
                && (end - start.position).norm() < start.velocity.norm_squared() / settings.acceleration_m_per_s2,
        }
    }
}
