//! Granting and revoking tokens.

use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Map, Value, json};

use crate::{
    model::{Error, Grant, Resource, Result, Token, UserId},
    transport::{Repeat, Request, Transport, encode},
};

#[derive(Deserialize)]
struct Granted {
    data: GrantedToken,
}

#[derive(Deserialize)]
struct GrantedToken {
    token: String,
}

pub(crate) async fn grant(
    transport: &Transport,
    minutes: u32,
    user: Option<&UserId>,
    grants: &[Grant],
    meta: &Map<String, Value>,
) -> Result<Token> {
    let table = json!({ "channels": {}, "groups": {}, "uuids": {} });
    let mut permissions = json!({ "resources": table, "patterns": table, "meta": meta });
    for Grant { resource, name, is_pattern, permissions: bits } in grants {
        let kind = match resource {
            Resource::Channel => "channels",
            Resource::ChannelGroup => "groups",
            Resource::User => "uuids",
        };
        let entry =
            &mut permissions[if *is_pattern { "patterns" } else { "resources" }][kind][name];
        *entry = (entry.as_u64().unwrap_or(0) | u64::from(bits.bits())).into();
    }
    if let Some(user) = user {
        permissions["uuid"] = json!(user);
    }
    let request = Request::post(
        "grant",
        path(transport)?,
        &json!({ "ttl": minutes, "permissions": permissions }),
    )?;
    // A token whose answer was lost is known to nobody.
    Ok(Token::granted(
        transport.call::<Granted>(request.without_token().repeat(Repeat::Safe)).await?.data.token,
    ))
}

pub(crate) async fn revoke(transport: &Transport, token: &str) -> Result<()> {
    if token.trim_matches('.').is_empty() {
        return Err(Error::invalid("token", "is required"));
    }
    let encoded = encode(token).to_string();
    let request =
        Request::delete("revoke", format!("{}/{encoded}", path(transport)?)).without_token();
    let hide =
        |error: Error| if token.len() < 8 { error } else { error.without(token).without(&encoded) };
    transport.call::<IgnoredAny>(request).await.map(drop).map_err(hide)
}

fn path(transport: &Transport) -> Result<String> {
    if !transport.has_secret_key() {
        return Err(Error::invalid(
            "secret_key",
            "is required to grant or revoke a token: set it in `Config`",
        ));
    }
    Ok(format!("/v3/pam/{}/grant", transport.subscribe_key()))
}
