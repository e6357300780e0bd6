//! The order of ids and names.

use std::cmp::Ordering;

/// Orders text as the service does: case and punctuation count only when all else is equal.
///
/// Indexes in data files are built on this, so changing it takes a new format. That is why it
/// knows only ASCII: Unicode's tables change with the compiler.
pub(super) fn dictionary(left: &str, right: &str) -> Ordering {
    if left == right {
        return Ordering::Equal;
    }
    let shared = left.bytes().zip(right.bytes()).take_while(|(a, b)| a == b).count();
    letters(left, shared).cmp(letters(right, shared)).then_with(|| left.cmp(right))
}

fn letters(text: &str, skip: usize) -> impl Iterator<Item = u8> {
    let counted = text.bytes().skip(skip).filter(|b| b.is_ascii_alphanumeric() || !b.is_ascii());
    counted.map(|byte| byte.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_punctuation_only_break_ties() {
        let sorted = ["-", "A-b", "a-b", "ab", "a_c", "B", "row-10", "row-2", "é"];
        for (i, left) in sorted.iter().enumerate() {
            for (j, right) in sorted.iter().enumerate() {
                assert_eq!(dictionary(left, right), i.cmp(&j), "{left} against {right}");
            }
        }
    }
}
