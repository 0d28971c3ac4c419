//! Row counts that change from run to run, such as a scan's number of points.
//!
//! Shapes are checked with a stand-in for each count. That is sound only for operators that treat
//! rows alike, so only those may touch such a value.

use super::{Op, Value};
use crate::error::{Result, require};

/// A count of rows: that of one of the graph's named axes, and a few more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rows {
    pub axis: usize,
    pub extra: usize,
}

pub(super) fn stand_in(axis: usize) -> usize {
    1009 + axis
}

/// The rows of an operator's result, if they change.
pub(super) fn rows_of(op: &Op, inputs: &[&Value], shape: &[usize]) -> Result<Option<Rows>> {
    let Some(changing) = inputs.iter().find(|input| input.rows.is_some()) else { return Ok(None) };
    let (first, others) = (inputs[0], &inputs[1..]);
    let keeps_rows =
        |input: &&Value| input.rows == changing.rows && input.shape.len() == shape.len() && input.shape[0] == shape[0];
    let repeats = |input: &&Value| input.rows.is_none() && (input.shape.len() < shape.len() || input.shape[0] == 1);
    let (is_sound, rows) = match op {
        Op::Activation(_) | Op::Arithmetic(..) => {
            (inputs.iter().all(|input| keeps_rows(input) || repeats(input)), changing.rows)
        }
        Op::Concat { axis: 1.. } => (inputs.iter().all(keeps_rows), first.rows),
        Op::Concat { axis: 0 } => {
            let longer = first.rows.map(|rows| Rows { extra: rows.extra + shape[0] - first.shape[0], ..rows });
            (others.iter().all(|input| input.rows.is_none()), longer)
        }
        Op::Reshape => (shape.first() == first.shape.first(), first.rows),
        Op::MatMul => (shape.len() == 2 && others[0].rows.is_none(), first.rows),
        Op::Lookup => (true, others[0].rows),
        Op::Scatter(_) => (others[0].rows == others[1].rows, first.rows),
        _ => (false, None),
    };
    require!(is_sound, Unsupported, "it cannot work on rows that change from run to run in this way");
    Ok(rows)
}
