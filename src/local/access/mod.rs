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

/// Reading a token compiles its patterns, so this many are remembered.
const REMEMBERED: usize = 1024;

pub(super) struct Access {
    /// By keyset and text.
    known: Mutex<HashMap<(String, String), Arc<Claims>>>,
    revoked: Mutex<HashSet<Vec<u8>>>,
}

impl Access {
    pub(super) fn new(revoked: HashSet<Vec<u8>>) -> Self {
        Self { known: Mutex::default(), revoked: Mutex::new(revoked) }
    }

    /// `None` unless this server made the token, for this keyset.
    pub(super) fn read(
        &self,
        secret: &SecretString,
        keyset: &str,
        token: &str,
    ) -> Option<Arc<Claims>> {
        let (mut known, key) = (self.known.lock(), (keyset.to_owned(), token.to_owned()));
        if let Some(claims) = known.get(&key) {
            return Some(claims.clone());
        }
        let claims = Arc::new(Claims::verify(secret, keyset, token)?);
        if known.len() >= REMEMBERED {
            known.clear();
        }
        known.insert(key, claims.clone());
        Some(claims)
    }

    pub(super) fn is_revoked(&self, claims: &Claims) -> bool {
        self.revoked.lock().contains(&claims.signature)
    }
}
