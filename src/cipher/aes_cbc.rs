//! AES-256-CBC in PubNub's formats: `ACRH`, and the two legacy ones.

use std::fmt;

use aes::{
    Aes256,
    cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit, block_padding::Pkcs7},
};
use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};

use super::{BLOCK, MAGIC};
use crate::{
    config::Config,
    model::{Error, ErrorKind, Result},
};

/// The version, and the format's id.
const ACRH: &[u8] = b"\x01ACRH";
const FIXED_IV: &[u8; BLOCK] = b"0123456789012345";

#[derive(Clone)]
pub(crate) struct Cipher {
    key: [u8; 32],
    /// The first half of `key`, in hexadecimal digits.
    legacy_key: [u8; 32],
}

impl Cipher {
    pub(crate) fn new(config: &Config) -> Option<Self> {
        let key: [u8; 32] = Sha256::digest(config.chat.cipher_key.as_ref()?.expose_secret()).into();
        let digit = |at: usize| {
            b"0123456789abcdef"[usize::from(if at.is_multiple_of(2) {
                key[at / 2] >> 4
            } else {
                key[at / 2] & 15
            })]
        };
        Some(Self { key, legacy_key: std::array::from_fn(digit) })
    }

    pub(crate) fn encrypt(&self, plain: &[u8]) -> Result<Vec<u8>> {
        let mut iv = [0; BLOCK];
        getrandom::fill(&mut iv).map_err(|cause| {
            Error::new(
                ErrorKind::InvalidInput,
                format!("the system has no random numbers: {cause}"),
            )
        })?;
        Ok(self.encrypt_with(iv, plain))
    }

    fn encrypt_with(&self, iv: [u8; BLOCK], plain: &[u8]) -> Vec<u8> {
        let blocks = cbc::Encryptor::<Aes256>::new(&self.key.into(), &iv.into())
            .encrypt_padded_vec::<Pkcs7>(plain);
        [MAGIC, ACRH, &[16], &iv, &blocks].concat()
    }

    /// Reads `ACRH`, and the legacy format that begins with its IV.
    pub(crate) fn decrypt(&self, data: &[u8]) -> Option<Vec<u8>> {
        let (key, rest) = match data.strip_prefix(MAGIC) {
            None => (self.legacy_key, data),
            Some(rest) => match rest.strip_prefix(ACRH)? {
                [16, rest @ ..] | [255, 0, 16, rest @ ..] => (self.key, rest),
                _ => return None,
            },
        };
        let (iv, blocks) = rest.split_first_chunk()?;
        decrypt_blocks(key, *iv, blocks)
    }

    pub(super) fn decrypt_with_fixed_iv(&self, data: &[u8]) -> Option<Vec<u8>> {
        decrypt_blocks(
            self.legacy_key,
            *FIXED_IV,
            Some(data).filter(|data| !data.starts_with(MAGIC))?,
        )
    }
}

fn decrypt_blocks(key: [u8; 32], iv: [u8; BLOCK], blocks: &[u8]) -> Option<Vec<u8>> {
    cbc::Decryptor::<Aes256>::new(&key.into(), &iv.into()).decrypt_padded_vec::<Pkcs7>(blocks).ok()
}

impl fmt::Debug for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cipher").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use base64::{Engine, engine::general_purpose::STANDARD};

    use super::*;

    fn cipher(key: &str) -> Cipher {
        Cipher::new(&Config::new("sub", "me").cipher_key(key)).unwrap()
    }

    /// Ciphertexts made by PubNub's JavaScript SDK.
    #[test]
    fn both_directions_match_the_official_sdk() {
        for (key, plain, text) in [
            (
                "trellis",
                r#"{"type":"text","text":"hi"}"#,
                "UE5FRAFBQ1JIEKWhGGRFCOBdXE9ecrUBZwXkF+nzqLz4IiwveRM3iuOnQRZjSWS3gbkUqDcmYPBN7w==",
            ),
            (
                "clé",
                r#""fourteen chars""#,
                "UE5FRAFBQ1JIEKwHTMh/7C9nilhD7VeK3SmguDiLFCySxrsSfpdgG12X/HkwrPT/JAiqTTbBUO7PMQ==",
            ),
        ] {
            let data = STANDARD.decode(text).unwrap();
            assert_eq!(cipher(key).decrypt(&data).unwrap(), plain.as_bytes());
            assert_eq!(
                cipher(key).encrypt_with(data[10..26].try_into().unwrap(), plain.as_bytes()),
                data
            );
            assert_eq!(Cipher::encrypted_len(plain.len()), data.len());
        }
        for legacy in ["QX16+TubiRxOV7xpI9gErGU7NgyQykvhg7LUYu6DxAQ=", "nUbXaPhyKT6EXVQDDDBjzw=="] {
            assert_eq!(cipher("trellis").decrypt_json(legacy).unwrap(), "\"Zoë\"");
        }
    }

    #[test]
    fn each_encryption_has_its_own_iv_and_unknown_headers_are_refused() {
        let (cipher, mut data) = (cipher("key"), cipher("key").encrypt(b"1").unwrap());
        assert_ne!(cipher.encrypt(b"1").unwrap(), data);
        assert!((0..data.len()).all(|length| cipher.decrypt(&data[..length]).is_none()));
        data[4] = 2;
        assert_eq!(cipher.decrypt(&data), None);
    }
}
