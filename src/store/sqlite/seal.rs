//! Writes values as JSON, and encrypts them if the client has a cipher key.

use std::borrow::Cow;

use base64::{Engine, engine::general_purpose::STANDARD};
use rusqlite::Result;
use serde::{Serialize, de::DeserializeOwned};

use super::files::damage;
use crate::{cipher::Cipher, model::BoxError};

/// No JSON text starts with it.
const MARK: char = '!';

#[derive(Debug, Clone)]
pub(super) struct Seal {
    pub(super) cipher: Option<Cipher>,
}

impl Seal {
    pub(super) fn is_on(text: &str) -> bool {
        text.starts_with(MARK)
    }

    pub(super) fn write(&self, value: &impl Serialize) -> Result<String> {
        let json = serde_json::to_string(value).map_err(unwritable)?;
        if self.cipher.is_some() { self.encrypt_text(json.as_bytes()) } else { Ok(json) }
    }

    /// Only for a client that has a key.
    pub(super) fn encrypt_text(&self, json: &[u8]) -> Result<String> {
        Ok(format!("{MARK}{}", STANDARD.encode(self.write_bytes(json)?)))
    }

    /// The error does not quote the text, which may be a message.
    pub(super) fn read<T: DeserializeOwned>(&self, text: &str) -> Result<T> {
        serde_json::from_str(&self.open(text)?).map_err(|_| unreadable())
    }

    /// The JSON of a stored text.
    pub(super) fn open<'a>(&self, text: &'a str) -> Result<Cow<'a, str>> {
        let Some(sealed) = text.strip_prefix(MARK) else { return Ok(text.into()) };
        let json = self.read_bytes(&STANDARD.decode(sealed).map_err(|_| unreadable())?)?;
        String::from_utf8(json).map(Cow::from).map_err(|_| unreadable())
    }

    pub(super) fn write_bytes(&self, plain: &[u8]) -> Result<Vec<u8>> {
        self.cipher
            .as_ref()
            .map_or_else(|| Ok(plain.to_vec()), |cipher| cipher.encrypt(plain).map_err(unwritable))
    }

    pub(super) fn read_bytes(&self, sealed: &[u8]) -> Result<Vec<u8>> {
        self.cipher.as_ref().and_then(|cipher| cipher.decrypt(sealed)).ok_or_else(unreadable)
    }
}

fn unwritable(cause: impl Into<BoxError>) -> rusqlite::Error {
    rusqlite::Error::ToSqlConversionFailure(cause.into())
}

fn unreadable() -> rusqlite::Error {
    damage("it holds a record that cannot be read")
}
