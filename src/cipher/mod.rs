//! PubNub's client-side encryption. The algorithms need the feature `crypto`.

#[cfg(feature = "crypto")]
mod aes_cbc;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::de::IgnoredAny;
use serde_json::Value;

#[cfg(feature = "crypto")]
pub(crate) use self::aes_cbc::Cipher;
use crate::model::{Encryption, Result};

const MAGIC: &[u8] = b"PNED";
const BLOCK: usize = 16;

/// Without the feature, no setting can ask for one.
#[cfg(not(feature = "crypto"))]
#[derive(Debug, Clone)]
pub(crate) enum Cipher {}

#[cfg(not(feature = "crypto"))]
impl Cipher {
    pub(crate) fn new(_: &crate::config::Config) -> Option<Self> {
        None
    }

    pub(crate) fn encrypt(&self, _: &[u8]) -> Result<Vec<u8>> {
        match *self {}
    }

    pub(crate) fn decrypt(&self, _: &[u8]) -> Option<Vec<u8>> {
        match *self {}
    }

    fn decrypt_with_fixed_iv(&self, _: &[u8]) -> Option<Vec<u8>> {
        match *self {}
    }
}

impl Cipher {
    /// The header, and the data padded to whole blocks.
    pub(crate) fn encrypted_len(plain_len: usize) -> usize {
        10 + BLOCK + (plain_len / BLOCK + 1) * BLOCK
    }

    pub(crate) fn encrypt_value(&self, value: &Value) -> Result<String> {
        Ok(STANDARD.encode(self.encrypt(value.to_string().as_bytes())?))
    }

    /// Gives JSON text, of any depth. The error says what `text` is instead.
    ///
    /// Nothing marks which IV a legacy message has, but only the right one gives JSON.
    pub(crate) fn decrypt_json(&self, text: &str) -> Result<String, Encryption> {
        let is_ciphertext = |data: &Vec<u8>| {
            data.starts_with(MAGIC) || !data.is_empty() && data.len().is_multiple_of(BLOCK)
        };
        let data = STANDARD.decode(text).ok().filter(is_ciphertext).ok_or(Encryption::Clear)?;
        let parse = |plain: Option<Vec<u8>>| {
            let json = String::from_utf8(plain?).ok()?;
            serde_json::from_str::<IgnoredAny>(&json).is_ok().then_some(json)
        };
        parse(self.decrypt_with_fixed_iv(&data))
            .or_else(|| parse(self.decrypt(&data)))
            .ok_or(Encryption::Undecryptable)
    }
}
