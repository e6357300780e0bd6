//! Writes values as JSON, and encrypts them if the client has a cipher key.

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
        Ok(if self.cipher.is_some() {
            format!("{MARK}{}", STANDARD.encode(self.write_bytes(json.as_bytes())?))
        } else {
            json
        })
    }

    /// The error does not quote the text, which may be a message.
    pub(super) fn read<T: DeserializeOwned>(&self, text: &str) -> Result<T> {
        let value = match text.strip_prefix(MARK) {
            Some(sealed) => serde_json::from_slice(
                &self.read_bytes(&STANDARD.decode(sealed).map_err(|_| unreadable())?)?,
            ),
            None => serde_json::from_str(text),
        };
        value.map_err(|_| unreadable())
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
