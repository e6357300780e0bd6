//! The storage host. It knows no keys or tokens, only tickets that the service has signed.

use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::{self, Multipart, RawQuery, multipart::MultipartError},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use rusqlite::{OptionalExtension, params};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::local::{
    clock::{self, TICKS_PER_SECOND},
    http::Call,
    refusal::Refusal,
    state::State,
};

type Fields = HashMap<String, String>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Purpose {
    Upload,
    Download,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    purpose: Purpose,
    keyset: String,
    channel: String,
    id: String,
    name: String,
    /// Whose faults apply.
    user: Option<String>,
    /// A timetoken.
    pub(super) expires: i64,
}

impl Ticket {
    pub(super) fn new(call: &Call, purpose: Purpose, channel: &str, id: &str, name: &str) -> Self {
        let seconds = if purpose == Purpose::Upload { 60 } else { 3900 };
        Self {
            purpose,
            keyset: call.keyset().to_owned(),
            channel: channel.to_owned(),
            id: id.to_owned(),
            name: name.to_owned(),
            user: call.user().map(str::to_owned),
            expires: call.state.switchboard.now().saturating_add(seconds * TICKS_PER_SECOND),
        }
    }

    /// Its policy and its signature.
    pub(super) fn seal(&self, state: &State) -> Result<(String, String), Refusal> {
        let policy = URL_SAFE_NO_PAD.encode(serde_json::to_vec(self)?);
        let signature = mac(state, &policy)
            .ok_or_else(|| Refusal::internal("cannot sign"))?
            .finalize()
            .into_bytes();
        Ok((policy, URL_SAFE_NO_PAD.encode(signature)))
    }

    fn open(state: &State, purpose: Purpose, fields: &Fields) -> Option<Self> {
        let policy = fields.get("Policy")?;
        mac(state, policy)?
            .verify_slice(&URL_SAFE_NO_PAD.decode(fields.get("X-Amz-Signature")?).ok()?)
            .ok()?;
        let ticket: Self = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(policy).ok()?).ok()?;
        (ticket.purpose == purpose && ticket.expires > state.switchboard.now()).then_some(ticket)
    }

    fn check_link(&self, state: &State) -> Result<(), Refusal> {
        state.switchboard.link(self.user.as_deref()).map(drop).ok_or(Refusal::HangUp)
    }
}

fn mac(state: &State, policy: &str) -> Option<Hmac<Sha256>> {
    Some(Hmac::<Sha256>::new_from_slice(state.storage_key.as_bytes()).ok()?.chain_update(policy))
}

pub(in crate::local) async fn upload(
    extract::State(state): extract::State<Arc<State>>,
    form: Multipart,
) -> Result<Response, Refusal> {
    let too_large = || {
        failure(
            StatusCode::BAD_REQUEST,
            "EntityTooLarge",
            "Your proposed upload exceeds the maximum allowed size",
        )
    };
    let (fields, data) = match read_form(form).await {
        Ok(Some((_, data))) if data.len() > state.settings.max_file_size => return Ok(too_large()),
        Ok(Some(form)) => form,
        Err(cause) if cause.status() == StatusCode::PAYLOAD_TOO_LARGE => return Ok(too_large()),
        _ => {
            return Ok(failure(
                StatusCode::BAD_REQUEST,
                "MalformedPOSTRequest",
                "The form must end with a part named file",
            ));
        }
    };
    let Some(ticket) = Ticket::open(&state, Purpose::Upload, &fields) else { return Ok(denied()) };
    ticket.check_link(&state)?;
    let file =
        params![ticket.keyset, ticket.channel, ticket.id, ticket.name, clock::wall(), &data[..]];
    state.transact(|work| {
        Ok(work.db.prepare_cached("REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)")?.execute(file)?)
    })?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// The fields up to the file, and the file.
async fn read_form(mut form: Multipart) -> Result<Option<(Fields, bytes::Bytes)>, MultipartError> {
    let mut fields = Fields::new();
    while let Some(field) = form.next_field().await? {
        match field.name().unwrap_or_default().to_owned() {
            name if name == "file" => return Ok(Some((fields, field.bytes().await?))),
            name => fields.insert(name, field.text().await?),
        };
    }
    Ok(None)
}

pub(in crate::local) async fn download(
    extract::State(state): extract::State<Arc<State>>,
    RawQuery(query): RawQuery,
) -> Result<Response, Refusal> {
    let fields =
        url::form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect();
    let Some(ticket) = Ticket::open(&state, Purpose::Download, &fields) else {
        return Ok(denied());
    };
    ticket.check_link(&state)?;
    let data: Option<Vec<u8>> = state.transact(|work| {
        let mut statement = work.db.prepare_cached(
            "SELECT data FROM files WHERE keyset = ? AND channel = ? AND id = ? AND name = ?",
        )?;
        Ok(statement
            .query_row([&ticket.keyset, &ticket.channel, &ticket.id, &ticket.name], |row| {
                row.get(0)
            })
            .optional()?)
    })?;
    // As a page, an upload would run on this server's origin, which every browser check trusts.
    let inert = [
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_DISPOSITION, "attachment"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
    ];
    Ok(data.map_or_else(
        || failure(StatusCode::NOT_FOUND, "NoSuchKey", "There is no such file"),
        |data| (inert, data).into_response(),
    ))
}

fn denied() -> Response {
    failure(StatusCode::FORBIDDEN, "AccessDenied", "The signature is wrong or has expired")
}

fn failure(status: StatusCode, code: &'static str, message: &'static str) -> Response {
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    );
    (status, [(header::CONTENT_TYPE, "application/xml")], body).into_response()
}
