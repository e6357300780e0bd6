//! Finding names by the start of any of their words, in any letter case.
//!
//! Whether the service ignores case is not documented. So its filters spell out every case of a few
//! letters and let too much through, and the client decides. Only letters and digits enter them.

use unicode_segmentation::UnicodeSegmentation;

use crate::model::{Filter, FilterField};

/// The most spellings of one run of letters: every case of three.
const MOST_SPELLINGS: usize = 8;
/// So many runs go into a filter.
const MOST_RUNS: usize = 4;
/// What usually stands before a word.
const WORD_STARTS: [&str; 7] = ["", "* ", "*_", "*.", "*-", "*'", "*("];

/// What has been typed after an `@` or a `#`.
pub(super) struct Typed(String);

impl Typed {
    pub(super) fn new(typed: &str) -> Self {
        Self(folded(typed))
    }

    /// If a word of `name` begins so, what orders the name: a whole name leads, then first words.
    pub(super) fn rank(&self, name: &str) -> Option<(bool, bool)> {
        let (name, mut is_in_word) = (folded(name), false);
        let (at, _) = name.grapheme_indices(true).find(|(at, letter)| {
            let was_in_word = std::mem::replace(&mut is_in_word, is_letter(letter));
            !was_in_word && name[*at..].starts_with(&self.0)
        })?;
        Some((name != self.0, at > 0))
    }

    /// Every name that fits passes it, and so does one with these letters inside a word.
    pub(super) fn anywhere(&self, field: fn() -> FilterField) -> Option<Filter> {
        let has = |run: Vec<String>| any(run.iter().map(|spelling| field().contains(spelling)));
        self.runs(MOST_SPELLINGS).into_iter().take(MOST_RUNS).filter_map(has).reduce(Filter::and)
    }

    /// Passes few names that do not fit, but only knows the usual ways to part words.
    pub(super) fn at_word_starts(&self, field: fn() -> FilterField) -> Option<Filter> {
        let first = self.runs(MOST_SPELLINGS / 2).into_iter().next()?;
        let patterns = WORD_STARTS
            .iter()
            .flat_map(|start| first.iter().map(move |spelling| format!("{start}{spelling}*")));
        Some(any(patterns.map(|pattern| field().like(&pattern)))?.and(self.anywhere(field)?))
    }

    /// Cuts the letters into runs with up to `most` spellings, and gives those.
    fn runs(&self, most: usize) -> Vec<Vec<String>> {
        let mut runs = Vec::new();
        for word in self.0.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()) {
            let mut run = vec![String::new()];
            for cases in word.chars().map(cases_of) {
                if run.len() * cases.len() > most {
                    runs.push(std::mem::replace(&mut run, vec![String::new()]));
                }
                let longer = |start| cases.iter().map(move |case| format!("{start}{case}"));
                run = run.iter().flat_map(longer).collect();
            }
            runs.push(run);
        }
        runs
    }
}

/// A letter's combining marks go with it.
pub(super) fn is_letter(grapheme: &str) -> bool {
    grapheme.starts_with(char::is_alphanumeric)
}

fn any(filters: impl Iterator<Item = Filter>) -> Option<Filter> {
    filters.reduce(Filter::or)
}

fn folded(text: &str) -> String {
    text.chars().map(fold).collect()
}

/// The one character that stands for all the cases of `c`.
fn fold(c: char) -> char {
    match c {
        'ı' => 'i',
        'ς' => 'σ',
        _ if c.is_whitespace() => ' ',
        _ => c.to_lowercase().next().unwrap_or(c),
    }
}

fn cases_of(letter: char) -> Vec<char> {
    let irregular = ['İ', 'ı', 'ς', 'ẞ'];
    let others =
        letter.to_uppercase().chain(irregular).filter(|c| *c != letter && fold(*c) == letter);
    std::iter::once(letter).chain(others).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_stays_short_and_holds_nothing_but_letters_of_what_was_typed() {
        let typed = Typed::new(&r"iii') || (a*\b".repeat(9));
        let filter = typed.at_word_starts(Filter::name).unwrap().to_string();
        assert!(filter.matches("LIKE").count() <= 60, "{filter}");
        assert!(!typed.anywhere(Filter::name).unwrap().to_string().contains('\\'));
        assert_eq!(Typed::new("*'").anywhere(Filter::name), None);
    }
}
