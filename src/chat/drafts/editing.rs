//! Keeps links in their places as the text around them changes.

use std::{mem, ops::Range};

use similar::{Algorithm, DiffOp, capture_diff_slices};
use unicode_segmentation::UnicodeSegmentation;

use crate::model::RichText;

/// A diff takes time in proportion to the square of this.
const MOST_DIFFED_BYTES: usize = 4096;

/// Replaces `range`, which is within the text. A link that it cuts into is dropped.
pub(super) fn splice(rich: &mut RichText, range: Range<usize>, text: &str) {
    if range.is_empty() && text.is_empty() {
        return;
    }
    rich.links.retain_mut(|(link, _)| {
        let follows = link.start >= range.end;
        if follows {
            *link = link.start - range.len() + text.len()..link.end - range.len() + text.len();
        }
        follows || link.end <= range.start
    });
    rich.text.replace_range(range, text);
}

/// Replaces the whole text. A link survives if its label is untouched.
pub(super) fn rewrite(rich: &mut RichText, text: String) {
    let mut old = mem::replace(rich, RichText::plain(text));
    // Each end is measured alone, since typing `@` before `@Bob` looks like typing it after the `@`.
    let prefix = shared_bytes(old.text.chars(), rich.text.chars());
    let suffix = shared_bytes(old.text.chars().rev(), rich.text.chars().rev());
    let (old_tail, new_tail) = (old.text.len() - suffix, rich.text.len() - suffix);
    let mut kept = vec![(0..prefix, 0), (old_tail..old.text.len(), new_tail)];
    if old.links.iter().any(|(link, _)| link.end > prefix && link.start < old_tail) {
        kept.extend(unchanged_runs(&old.text, &rich.text, prefix, suffix));
    }
    // `@Ann` is also the start of `@Anna`, so the longer label has the better claim.
    old.links.sort_by_key(|(range, _)| std::cmp::Reverse(range.len()));
    for (range, link) in old.links {
        let places =
            kept.iter().filter(|(run, _)| run.start <= range.start && range.end <= run.end);
        // Of two equal labels, one may be gone, and its link then finds the place taken.
        for start in places.map(|(run, moved_to)| moved_to + (range.start - run.start)) {
            if rich.add_link(start..start + range.len(), link.clone()).is_ok() {
                break;
            }
        }
    }
}

fn shared_bytes(one: impl Iterator<Item = char>, other: impl Iterator<Item = char>) -> usize {
    one.zip(other).take_while(|(one, other)| one == other).map(|(c, _)| c.len_utf8()).sum()
}

/// Ranges of `old` between the shared ends, each with where it begins in `new`.
///
/// Whole words are compared, so that stray letters in common do not pull a label apart.
fn unchanged_runs(
    old: &str,
    new: &str,
    prefix: usize,
    suffix: usize,
) -> Vec<(Range<usize>, usize)> {
    if [old, new].iter().any(|text| text.len().saturating_sub(prefix + suffix) > MOST_DIFFED_BYTES)
    {
        return Vec::new();
    }
    let [(old_starts, old_words), (new_starts, new_words)] =
        [old, new].map(|text| -> (Vec<_>, Vec<_>) { text.split_word_bound_indices().unzip() });
    let old_offset = |index: usize| old_starts.get(index).copied().unwrap_or(old.len());
    let run = |step: DiffOp| match step {
        DiffOp::Equal { old_index, new_index, len } => {
            Some((old_offset(old_index)..old_offset(old_index + len), *new_starts.get(new_index)?))
        }
        _ => None,
    };
    capture_diff_slices(Algorithm::Myers, &old_words, &new_words)
        .into_iter()
        .filter_map(run)
        .collect()
}
