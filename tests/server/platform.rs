//! Tokens on every route, the storage host, and what format 2 keeps.

use std::time::Duration;

use pubnub_chat::{Attachment, Chat, Config, LocalServer, Permissions, PushDevice, Resource};
use reqwest::{
    Method,
    multipart::{Form, Part},
};
use serde_json::{Value, json};

use crate::support::{Api, ok, send, start, start_with};

const HOUR: Duration = Duration::from_hours(1);

async fn admin(server: &LocalServer) -> Chat {
    Chat::connect(
        Config::new("k", "admin")
            .publish_key("pub-local")
            .secret_key("secret")
            .origin(server.url()),
    )
    .await
    .unwrap()
}

#[tokio::test]
async fn each_route_takes_its_own_permission_and_no_other() {
    use {
        Permissions as P,
        Resource::{Channel, ChannelGroup, User},
    };
    let (server, api) = start_with(LocalServer::builder().access_manager("secret")).await;
    let admin = admin(&server).await;
    let body = json!({"name": "n", "type": "t", "value": "v", "set": [{"channel": {"id": "x"}, "uuid": {"id": "u"}}]});
    for (route, resource, needed) in [
        ("GET /v2/objects/k/uuids/x", User, P::GET),
        ("PATCH /v2/objects/k/uuids/x", User, P::UPDATE),
        ("DELETE /v2/objects/k/uuids/x", User, P::DELETE),
        ("GET /v2/objects/k/uuids/x/channels", User, P::GET),
        ("PATCH /v2/objects/k/uuids/u/channels", Channel, P::JOIN),
        ("GET /v2/objects/k/channels/x", Channel, P::GET),
        ("PATCH /v2/objects/k/channels/x", Channel, P::UPDATE),
        ("DELETE /v2/objects/k/channels/x", Channel, P::DELETE),
        ("GET /v2/objects/k/channels/x/uuids", Channel, P::GET),
        ("PATCH /v2/objects/k/channels/x/uuids", Channel, P::MANAGE),
        ("GET /publish/p/k/0/x/0/1", Channel, P::WRITE),
        ("POST /publish/p/k/0/x/0", Channel, P::WRITE),
        ("GET /signal/p/k/0/x/0/1", Channel, P::WRITE),
        ("GET /v2/subscribe/k/x/0", Channel, P::READ),
        ("GET /v2/subscribe/k/,/0?channel-group=x", ChannelGroup, P::READ),
        ("GET /v3/history/sub-key/k/channel/x", Channel, P::READ),
        ("DELETE /v3/history/sub-key/k/channel/x", Channel, P::DELETE),
        ("GET /v3/history/sub-key/k/message-counts/x?timetoken=1", Channel, P::READ),
        ("GET /v3/history-with-actions/sub-key/k/channel/x", Channel, P::READ),
        ("GET /v1/message-actions/k/channel/x", Channel, P::READ),
        ("POST /v1/message-actions/k/channel/x/message/1", Channel, P::WRITE),
        ("DELETE /v1/message-actions/k/channel/x/message/1/action/1", Channel, P::DELETE),
        ("GET /v2/presence/sub-key/k/channel/x", Channel, P::READ),
        ("GET /v2/presence/sub_key/k/channel/,?channel-group=x", ChannelGroup, P::READ),
        ("GET /v2/presence/sub-key/k/channel/x/heartbeat", Channel, P::READ),
        ("GET /v2/presence/sub-key/k/channel/x/uuid/u", Channel, P::READ),
        ("GET /v2/presence/sub-key/k/channel/x/uuid/u/data?state=%7B%7D", Channel, P::READ),
        ("POST /v1/files/k/channels/x/generate-upload-url", Channel, P::WRITE),
        ("GET /v1/files/publish-file/p/k/0/x/0/1", Channel, P::WRITE),
        ("GET /v1/files/k/channels/x/files", Channel, P::READ),
        ("GET /v1/files/k/channels/x/files/i/n", Channel, P::READ),
        ("DELETE /v1/files/k/channels/x/files/i/n", Channel, P::DELETE),
        ("GET /v1/push/sub-key/k/devices/d?type=gcm&add=x", Channel, P::READ),
        ("GET /v2/push/sub-key/k/devices-apns2/d?topic=t&remove=x", Channel, P::READ),
        ("GET /v1/channel-registration/sub-key/k/channel-group/x?add=c", ChannelGroup, P::MANAGE),
        ("GET /v1/channel-registration/sub-key/k/channel-group/x/remove", ChannelGroup, P::MANAGE),
    ] {
        let (method, path) = route.split_once(' ').unwrap();
        let is_refused = async |api: Api| {
            api.user("u")
                .request(method.parse().unwrap(), path)
                .body(body.to_string())
                .send()
                .await
                .unwrap()
                .status()
                == 403
        };
        let mut all_but = admin.grant_token(HOUR);
        for (kind, possible) in [
            (Channel, P::ALL),
            (ChannelGroup, P::READ | P::MANAGE),
            (User, P::GET | P::UPDATE | P::DELETE),
        ] {
            all_but = all_but
                .pattern(kind, "^x$", if kind == resource { possible - needed } else { possible })
                .pattern(kind, "^y$", possible);
        }
        let (all_but, only) = (
            all_but.await.unwrap(),
            admin.grant_token(HOUR).pattern(resource, "^x$", needed).await.unwrap(),
        );
        let refusals =
            [api.clone(), api.with("auth", all_but.as_str()), api.with("auth", only.as_str())]
                .map(is_refused);
        assert_eq!(futures::future::join_all(refusals).await, [true, true, false], "{route}");
    }
    let token = admin.grant_token(HOUR).pattern(Channel, ".*", P::ALL).await.unwrap();
    let grant = json!({"ttl": 1, "permissions": {"resources": {"channels": {"x": 1}}}});
    assert_eq!(api.with("auth", token.as_str()).post("/v3/pam/k/grant", grant).await.0, 403);
    for pattern in ["(", "a)|(.*", "a{1000}{1000}"] {
        assert_eq!(
            admin.grant_token(HOUR).pattern(Channel, pattern, P::READ).await.unwrap_err().status(),
            Some(400)
        );
    }
}

pub(crate) async fn upload(api: &Api, ticket: &Value, data: Vec<u8>) -> reqwest::Response {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let fields = ticket["file_upload_request"]["form_fields"].as_array().unwrap().iter();
    let form = fields
        .fold(Form::new(), |form, field| form.text(text(&field["key"]), text(&field["value"])));
    let file = Part::bytes(data).file_name("page.html").mime_str("text/html").unwrap();
    Api::new(&api.origin)
        .request(Method::POST, "/storage")
        .multipart(form.part("file", file))
        .send()
        .await
        .unwrap()
}

#[tokio::test]
async fn storage_needs_a_fresh_ticket_and_serves_no_page() {
    let (server, api) = start().await;
    let ticket = ok(api
        .post("/v1/files/k/channels/c/generate-upload-url", json!({"name": "../page.html"}))
        .await);
    assert_eq!(ticket["data"]["name"], ".._page.html");
    for excess in [1, 1 << 15] {
        assert!(
            upload(&api, &ticket, vec![0; (5 << 20) + excess])
                .await
                .text()
                .await
                .unwrap()
                .contains("EntityTooLarge")
        );
    }
    let mut forged = ticket.clone();
    forged["file_upload_request"]["form_fields"][8]["value"] = "AAAA".into();
    assert_eq!(upload(&api, &forged, vec![]).await.status(), 403);
    assert_eq!(upload(&api, &ticket, "<script>".into()).await.status(), 204);

    let path = format!(
        "/v1/files/k/channels/c/files/{}/.._page.html",
        ticket["data"]["id"].as_str().unwrap()
    );
    let located = api.request(Method::GET, &path).send().await.unwrap();
    let location =
        located.headers()["location"].to_str().unwrap().strip_prefix(&api.origin).unwrap();
    let download = async || api.request(Method::GET, location).send().await.unwrap();
    let page = download().await;
    let headers = ["content-type", "content-disposition", "x-content-type-options"]
        .map(|name| page.headers()[name].clone());
    assert_eq!(headers, ["application/octet-stream", "attachment", "nosniff"]);
    assert_eq!(page.text().await.unwrap(), "<script>");
    server.skip_time(2 * HOUR);
    assert_eq!([upload(&api, &ticket, vec![]).await.status(), download().await.status()], [403; 2]);
    assert_eq!(send(api.request(Method::GET, "/v1/files/k/channels/c/files?limit=0")).await.0, 400);
}

#[tokio::test]
async fn a_migrated_file_keeps_the_new_things_across_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("data.db");
    std::fs::write(&path, include_bytes!("fixtures/format-1.db")).unwrap();
    let builder = LocalServer::builder().access_manager("secret").data_file(&path);
    let (device, server) = (PushDevice::fcm("phone"), builder.clone().start().await.unwrap());
    let chat = admin(&server).await;
    let garden = chat.get_channel("garden").await.unwrap().unwrap();
    let old = garden.get_history().await.unwrap().items().len();
    garden.send_text("brief").ttl(HOUR).attach(Attachment::bytes("a", "kept")).await.unwrap();
    chat.get_channel_group("team").add_channels(["garden"]).await.unwrap();
    chat.register_push_channels(&device, ["garden"]).await.unwrap();
    let grant = async || chat.grant_token(HOUR).channel("garden", Permissions::GET).await.unwrap();
    let (kept, revoked) = (grant().await, grant().await);
    chat.revoke_token(&revoked).await.unwrap();
    server.shutdown().await;

    let (server, api) = start_with(builder).await;
    let chat = admin(&server).await;
    for (token, status) in [(kept, 200), (revoked, 403)] {
        assert_eq!(api.with("auth", token.as_str()).try_read("/channels/garden").await.0, status);
    }
    assert_eq!(chat.get_channel_group("team").list_channels().await.unwrap(), ["garden"]);
    assert_eq!(chat.get_push_channels(&device).await.unwrap(), ["garden"]);
    let garden = chat.get_channel("garden").await.unwrap().unwrap();
    assert_eq!(
        garden.get_history().await.unwrap().items()[old].files()[0].download().await.unwrap(),
        b"kept"
    );
    server.skip_time(HOUR);
    assert_eq!(garden.get_history().await.unwrap().items().len(), old);
}

/// The fixture never changes.
#[tokio::test]
async fn files_of_formats_2_and_3_open_whole() {
    assert_opens_whole(include_bytes!("fixtures/format-2.db"), &[]).await;
    assert_opens_whole(include_bytes!("fixtures/format-3.db"), &["zed", "amy"]).await;
}

async fn assert_opens_whole(file: &[u8], members_by_name: &[&str]) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("data.db");
    std::fs::write(&path, file).unwrap();
    let server = LocalServer::builder().data_file(&path).start().await.unwrap();
    let chat = Chat::connect(server.config("alice")).await.unwrap();
    assert_eq!(chat.get_channel_group("team").list_channels().await.unwrap(), ["room"]);
    assert_eq!(chat.get_push_channels(&PushDevice::fcm("phone")).await.unwrap(), ["room"]);
    let room = chat.get_channel("room").await.unwrap().unwrap();
    let members = room.get_members().sort(pubnub_chat::SortBy::Name).await.unwrap();
    assert!(members.items().iter().map(|member| member.user().id()).eq(members_by_name));
    let history = room.get_history().await.unwrap();
    assert_eq!(history.items()[0].text(), "é 😀");
    assert_eq!(history.items()[0].files()[0].download().await.unwrap(), b"kept");
}
