//! Removes and inserts many rows of a sorted list, and moves each other row only once.

use std::cmp::Ordering;

/// `indexes` are distinct and ascending.
pub(super) fn remove_all<T>(items: &mut Vec<T>, indexes: &[usize]) {
    if let (Some(&first), Some(&last)) = (indexes.first(), indexes.last())
        && last - first < indexes.len()
    {
        return drop(items.drain(first..=last));
    }
    // The rows to drop gather into one run, which rolls on to the end.
    let ends = indexes.iter().skip(1).copied().chain([items.len()]);
    for (earlier, (index, end)) in indexes.iter().zip(ends).enumerate() {
        items[index - earlier..end].rotate_left(earlier + 1);
    }
    items.truncate(items.len() - indexes.len());
}

/// Unlike a sort, this cannot panic if the caller's order is inconsistent.
pub(super) fn insert_one<T>(items: &mut Vec<T>, added: T, compare: impl Fn(&T, &T) -> Ordering) {
    items.insert(place(items, |item| compare(item, &added).is_lt()), added);
}

/// `added` is sorted. Gives the index at which each ends up.
pub(super) fn insert_all<T>(
    items: &mut Vec<T>,
    added: Vec<T>,
    compare: impl Fn(&T, &T) -> Ordering,
) -> Vec<usize> {
    let (mut older, mut indexes) = (items.len(), vec![0; added.len()]);
    items.extend(added);
    // The new rows roll back from the end as one run, and its last stays behind at each stop.
    for (earlier, index) in indexes.iter_mut().enumerate().rev() {
        let is_before = |item: &T| compare(item, &items[older + earlier]).is_lt();
        let stop = place(&items[..older], is_before);
        items[stop..=older + earlier].rotate_right(earlier + 1);
        (older, *index) = (stop, stop + earlier);
    }
    indexes
}

/// Most new rows belong at the end, so that is tried first.
fn place<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    match items {
        [.., last] if !is_before(last) => items.partition_point(is_before),
        _ => items.len(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_rows_can_be_taken_out_and_put_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (all, share) = ((0..random.usize(..60)).collect::<Vec<_>>(), random.u8(..));
            let (picked, rest): (Vec<_>, Vec<_>) = all.iter().partition(|_| random.u8(..) < share);
            let mut items = all.clone();
            remove_all(&mut items, &picked);
            assert_eq!(items, rest);
            assert_eq!(insert_all(&mut items, picked.clone(), usize::cmp), picked);
            assert_eq!(items, all);
        }
    }
}
