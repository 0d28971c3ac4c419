//! Where each tensor lives.

use super::Plan;

/// Lets tensors that are never alive together share a buffer.
/// Returns each tensor's buffer.
pub fn share_buffers(plan: &Plan) -> Vec<usize> {
    const TYPICAL_ROWS: usize = 10_000;
    const FOREVER: usize = usize::MAX;
    // Time 0 is before the first step.
    let mut last_needed = vec![0; plan.extents.len()];
    for (time, step) in (1..).zip(&plan.steps) {
        for &tensor in step.inputs.iter().chain([&step.output]) {
            last_needed[tensor] = time;
        }
    }
    let constants = plan.constants.iter().map(|(tensor, _)| *tensor);
    constants.clone().chain([plan.output]).for_each(|tensor| last_needed[tensor] = FOREVER);

    let (mut homes, mut capacities, mut busy_until) = (vec![0; plan.extents.len()], Vec::<usize>::new(), Vec::new());
    let at_start = constants.chain(plan.inputs.iter().copied()).map(|tensor| (0, tensor));
    for (time, tensor) in at_start.chain((1..).zip(plan.steps.iter().map(|step| step.output))) {
        let length = plan.extents[tensor].values * plan.extents[tensor].rows.map_or(1, |_| TYPICAL_ROWS);
        let free = (0..capacities.len()).filter(|&buffer| busy_until[buffer] < time);
        let tightest = free.min_by_key(|&buffer| (capacities[buffer] < length, capacities[buffer].abs_diff(length)));
        let home = tightest.unwrap_or_else(|| {
            capacities.push(0);
            busy_until.push(0);
            capacities.len() - 1
        });
        homes[tensor] = home;
        capacities[home] = capacities[home].max(length);
        busy_until[home] = last_needed[tensor];
    }
    homes
}
