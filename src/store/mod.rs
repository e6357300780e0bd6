//! What a client keeps between runs, as plain records.

mod journal;

pub(crate) use self::journal::{Journal, JournalEntry, Recovered, StoredSend};
