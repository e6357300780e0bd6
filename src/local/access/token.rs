//! Tokens as PubNub lays them out. The signature is this server's own.

use std::collections::BTreeMap;

use base64::{
    Engine,
    engine::general_purpose::{URL_SAFE, URL_SAFE_NO_PAD},
};
use ciborium::Value;
use hmac::{Hmac, KeyInit, Mac};
use regex::{Regex, RegexBuilder};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use sha2::Sha256;

use crate::local::{clock::TICKS_PER_SECOND, limits};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Channel,
    Group,
    User,
}

/// Permission bits by name or pattern, as a grant's body has them.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Table {
    pub(super) channels: BTreeMap<String, u8>,
    pub(super) groups: BTreeMap<String, u8>,
    pub(super) uuids: BTreeMap<String, u8>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Permissions {
    pub(super) resources: Table,
    pub(super) patterns: Table,
    pub(super) meta: serde_json::Map<String, serde_json::Value>,
    pub(super) uuid: Option<String>,
}

pub(in crate::local) struct Claims {
    /// A timetoken.
    pub(in crate::local) expires: i64,
    pub(in crate::local) user: Option<String>,
    pub(super) signature: Vec<u8>,
    /// Both are indexed by `Kind`.
    names: [BTreeMap<String, u8>; 3],
    patterns: [Vec<(Regex, u8)>; 3],
}

impl Table {
    pub(super) fn entries(&self) -> impl Iterator<Item = (&String, &u8)> {
        self.channels.iter().chain(&self.groups).chain(&self.uuids)
    }

    fn to_cbor(&self) -> Value {
        let none = BTreeMap::new();
        let maps = [
            ("chan", &self.channels),
            ("grp", &self.groups),
            ("spc", &none),
            ("usr", &none),
            ("uuid", &self.uuids),
        ];
        let map = |bits: &BTreeMap<String, u8>| {
            Value::Map(
                bits.iter().map(|(name, bits)| (name.as_str().into(), (*bits).into())).collect(),
            )
        };
        Value::Map(maps.map(|(name, bits)| (key(name), map(bits))).into())
    }
}

/// A pattern must match the whole name, which is the stricter reading.
pub(super) fn compile(pattern: &str) -> Option<Regex> {
    // Alone first, so that it cannot close the group around it.
    RegexBuilder::new(pattern).size_limit(limits::PATTERN_BYTES).build().ok()?;
    RegexBuilder::new(&format!("^(?:{pattern})$")).size_limit(limits::PATTERN_BYTES).build().ok()
}

pub(super) fn issue(
    secret: &SecretString,
    keyset: &str,
    now: i64,
    minutes: u32,
    permissions: &Permissions,
) -> Option<String> {
    let mut fields = vec![
        (key("v"), 2.into()),
        (key("t"), (now / TICKS_PER_SECOND).into()),
        (key("ttl"), minutes.into()),
        (key("res"), permissions.resources.to_cbor()),
        (key("pat"), permissions.patterns.to_cbor()),
        (key("meta"), Value::serialized(&permissions.meta).ok()?),
    ];
    fields.extend(permissions.uuid.as_deref().map(|user| (key("uuid"), user.into())));
    // Two grants within a second would otherwise be one token, and be revoked together.
    let nonce = fastrand::u64(..).to_be_bytes();
    let signature =
        [&nonce[..], &sign(secret, keyset, &nonce, &fields)?.finalize().into_bytes()[..24]]
            .concat();
    fields.push((key("sig"), signature.into()));
    Some(URL_SAFE.encode(to_bytes(&Value::Map(fields))?))
}

impl Claims {
    pub(super) fn verify(secret: &SecretString, keyset: &str, token: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(token.trim_end_matches('=')).ok()?;
        let whole: Value = ciborium::de::from_reader_with_recursion_limit(&bytes[..], 160).ok()?;
        if to_bytes(&whole)? != bytes {
            return None;
        }
        let ((last, signature), fields) = whole.as_map()?.split_last()?;
        let signature =
            signature.as_bytes().filter(|bytes| bytes.len() == 32 && *last == key("sig"))?;
        sign(secret, keyset, &signature[..8], fields)?
            .verify_truncated_left(&signature[8..])
            .ok()?;

        let number = |name| i64::try_from(field(&whole, name)?.as_integer()?).ok();
        let table = |name| {
            ["chan", "grp", "uuid"].map(|kind| -> BTreeMap<String, u8> {
                field(&whole, name)
                    .and_then(|table| field(table, kind)?.deserialized().ok())
                    .unwrap_or_default()
            })
        };
        Some(Self {
            expires: (number("t")? + 60 * number("ttl")?).saturating_mul(TICKS_PER_SECOND),
            user: field(&whole, "uuid").and_then(Value::as_text).map(str::to_owned),
            signature: signature.clone(),
            names: table("res"),
            patterns: table("pat").map(|patterns| {
                patterns
                    .into_iter()
                    .filter_map(|(pattern, bits)| Some((compile(&pattern)?, bits)))
                    .collect()
            }),
        })
    }

    /// An entry for the exact name hides the patterns, which is the stricter reading.
    pub(super) fn allows(&self, kind: Kind, name: &str, permission: u8) -> bool {
        match self.names[kind as usize].get(name) {
            Some(bits) => bits & permission != 0,
            None => self.patterns[kind as usize]
                .iter()
                .any(|(pattern, bits)| bits & permission != 0 && pattern.is_match(name)),
        }
    }
}

fn key(name: &str) -> Value {
    Value::Bytes(name.into())
}

fn field<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    map.as_map()?.iter().find(|(held, _)| *held == key(name)).map(|(_, value)| value)
}

fn to_bytes(value: &Value) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).ok().map(|()| bytes)
}

fn sign(
    secret: &SecretString,
    keyset: &str,
    nonce: &[u8],
    fields: &[(Value, Value)],
) -> Option<Hmac<Sha256>> {
    let signed =
        to_bytes(&Value::Array(vec![keyset.into(), nonce.into(), Value::Map(fields.into())]))?;
    Some(
        Hmac::<Sha256>::new_from_slice(secret.expose_secret().as_bytes())
            .ok()?
            .chain_update(signed),
    )
}
