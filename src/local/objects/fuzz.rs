//! The way in for fuzzers.

use rusqlite::Connection;

use super::{
    CHANNEL, USER,
    selection::{Scope, Selection},
};
use crate::local::{refusal::Refusal, store};

const SAMPLE: &str = r#"
    INSERT INTO users VALUES ('k', 'a', 'A', 'x', NULL, 'a@b', 't', 's', '{"s":"x","n":1}', 1, '');
    INSERT INTO channels VALUES ('k', 'a', 'A', NULL, 't', NULL, '{"b":true,"f":0.5}', 2, '');
    INSERT INTO memberships (keyset, uuid, channel, type, status, custom, updated, eTag) VALUES
        ('k', 'a', 'a', 't', 's', '{"s":"x","z":null}', 3, ''),
        ('k', 'a', 'b', NULL, NULL, NULL, 4, ''),
        ('k', 'b', 'a', NULL, '', '{}', 5, '');
"#;

thread_local! {
    static DB: Connection = {
        let db = store::open(None).expect("an in-memory database opens").db;
        db.execute_batch(SAMPLE).expect("the sample fits the schema");
        db
    };
}

/// Parses `text` as a filter and runs it on each kind of list.
///
/// # Panics
///
/// If the server would answer with anything but a page or a 400.
#[cfg_attr(not(fuzzing), allow(unreachable_pub))]
pub fn fuzz_filter(text: &str) {
    for kind in [&USER, &CHANNEL] {
        for scope in [Scope::All(kind), Scope::Memberships(kind, "a")] {
            let outcome = Selection::new("k", scope, Some(text), &[])
                .and_then(|selection| DB.with(|db| selection.rows(db, 0, 100, |id, _| Ok(id))))
                .map(drop);
            let expected = matches!(outcome, Ok(()) | Err(Refusal::Answer { status: 400, .. }));
            assert!(expected, "{text:?} gave {outcome:?}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generated_filters_give_a_page_or_a_400() {
        let parts: [&[&str]; 5] = [
            &["", "", "", "!", "(", "!(", "\0"],
            &["id", "uuid.id", "channel.name", "updated", "custom.s", "custom['n']", "type", "é"],
            &["==", " != ", "<", ">=", " LIKE ", "="],
            &[
                "'a'",
                "\"*\\\\\"",
                "1",
                "-1e999",
                "null",
                "true",
                "'\\ud83d'",
                "'9999-12-31T23:59Z'",
            ],
            &["", "", "&&", "||", ")", ") && ", "'"],
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let slots = parts.iter().cycle().take(5 * random.usize(1..4));
            fuzz_filter(&slots.map(|part| part[random.usize(..part.len())]).collect::<String>());
        }
    }
}
