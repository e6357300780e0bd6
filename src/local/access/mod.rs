//! Access Manager: granting tokens, and holding requests to them.

pub(super) mod grants;
mod needs;
mod token;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use parking_lot::Mutex;
use secrecy::SecretString;

pub(super) use self::{
    needs::{DELETE, GET, MANAGE, Need, READ, UPDATE, WRITE},
    token::Claims,
};

/// Reading a token compiles its patterns, so this many are remembered until they expire.
const REMEMBERED: usize = 1024;

pub(super) struct Access {
    /// By keyset and text.
    known: Mutex<HashMap<(String, String), Arc<Claims>>>,
    /// By signature, the timetoken from which each is refused.
    revoked: Mutex<HashMap<Vec<u8>, i64>>,
}

impl Access {
    pub(super) fn new(revoked: HashSet<Vec<u8>>) -> Self {
        let revoked = revoked.into_iter().map(|signature| (signature, 0)).collect();
        Self { known: Mutex::default(), revoked: Mutex::new(revoked) }
    }

    /// `None` unless this server made the token, for this keyset.
    pub(super) fn read(
        &self,
        secret: &SecretString,
        keyset: &str,
        token: &str,
        now: i64,
    ) -> Option<Arc<Claims>> {
        let (mut known, key) = (self.known.lock(), (keyset.to_owned(), token.to_owned()));
        if let Some(claims) = known.get(&key) {
            return Some(claims.clone());
        }
        let claims = Arc::new(Claims::verify(secret, keyset, token)?);
        known.retain(|_, claims| claims.expires > now);
        if known.len() >= REMEMBERED {
            known.clear();
        }
        known.insert(key, claims.clone());
        Some(claims)
    }

    /// When it expires or its revocation takes effect, whichever is first.
    pub(super) fn end_of(&self, claims: &Claims) -> i64 {
        self.revoked
            .lock()
            .get(&claims.signature)
            .map_or(claims.expires, |at| claims.expires.min(*at))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::local::clock::{self, TICKS_PER_SECOND};

    #[test]
    fn expired_tokens_are_forgotten() {
        let (access, secret) = (Access::new(HashSet::new()), SecretString::from("secret"));
        let permissions =
            serde_json::from_value(json!({"patterns": {"channels": {"a.*": 1}}})).unwrap();
        for minute in 0..10 {
            let now = clock::wall() + minute * 60 * TICKS_PER_SECOND;
            let token = token::issue(&secret, "k", now, 1, &permissions).unwrap();
            assert!(access.read(&secret, "k", &token, now).is_some());
            assert_eq!(access.known.lock().len(), 1);
        }
    }
}
