//! The result of an aggregate, from its group's distinct values and how many matches give each.

use super::cell::Cell;
use super::evaluator::Evaluator;
use crate::program::Fold;
use crate::value::{Failure, Fallible, MAX_LIST_ITEMS, Sum};

/// Computes `Sum` or `Avg` exactly, so that the order of the values does not matter. `skip` hears
/// of each value that is not a number.
fn total(
    fold: Fold,
    values: &[(&Cell, i64)],
    mut skip: impl FnMut(Failure),
) -> Fallible<Option<Cell>> {
    let mut sum = Sum::default();
    for &(value, count) in values {
        if !matches!(value, Cell::Scalar(scalar) if sum.add(*scalar, count)) {
            let value = value.show();
            skip(Failure::new(format!(
                "{value} is not a number, so it is left out of the sum"
            )));
        }
    }
    let result = match fold {
        Fold::Avg => sum.mean()?,
        _ => Some(sum.total()?),
    };
    Ok(result.map(Cell::Scalar))
}

/// Computes an aggregate. Gives `None` if it does not match.
pub(super) fn fold(
    fold: Fold,
    mut values: Vec<(&Cell, i64)>,
    rule: usize,
    evaluator: &mut Evaluator,
) -> Option<Cell> {
    let matches = values
        .iter()
        .fold(0i64, |sum, &(_, count)| sum.saturating_add(count));
    let result = match fold {
        Fold::Count => Ok(Some(Cell::int(matches))),
        Fold::Sum | Fold::Avg => total(fold, &values, |failure| evaluator.note(rule, failure)),
        Fold::Collect if matches as u64 > MAX_LIST_ITEMS => Err(Failure::new(format!(
            "a list has more than {MAX_LIST_ITEMS} items"
        ))),
        Fold::Min | Fold::Max | Fold::Collect => {
            if super::cell::needs_serials(values.iter().map(|&(value, _)| value)) {
                evaluator.needing_serials.get_or_insert(rule);
            }
            values.sort_by(|(a, _), (b, _)| a.order(b));
            if fold == Fold::Collect {
                let items = values
                    .iter()
                    .flat_map(|&(value, count)| std::iter::repeat_n(value.clone(), count as usize));
                // The heap checks how deep and how large it is.
                evaluator
                    .apply(&Cell::List(items.collect()), |list, _| Ok(list))
                    .map(Some)
            } else {
                let extreme = if fold == Fold::Min {
                    values.first()
                } else {
                    values.last()
                };
                Ok(extreme.map(|&(value, _)| value.clone()))
            }
        }
    };
    evaluator.tolerate(rule, result)?
}
