//! The conversation screen, for a member whose token comes from the back end.

use pubnub_chat::{TimelineItem, User};

use super::Scene;
use crate::support::{Outcome, ids, row_texts, send_all, until_list};

#[tokio::test]
async fn a_member_jumps_to_a_quote_and_sees_its_details() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, alices), (_bob, room)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (_moderator, moderators) = scene.enter("mod").await?;
    let all = ids("t", 60);
    let sent = send_all(&alices, &all).await?;
    sent[9].reply_in_thread("reply").await?;
    moderators.join().await?.set_last_read_message(&sent[10]).await?;
    room.join().await?.set_last_read_message(&sent[8]).await?;
    let reply = alices.send_text("Remember?").quote(&sent[9]).await?;
    scene.backend.remove_members("room", ["alice"]).await?;
    scene.take_asked();

    let opening = room.live_timeline().around(reply.quote().ok_or("no quote")?);
    let mut timeline = opening.limit(3).detailed().await?;
    assert_eq!(row_texts(timeline.items()), all[8..11]);
    until_list(&mut timeline, |rows: &[TimelineItem]| {
        rows[1].author().and_then(User::name) == Some("ALICE")
            && rows[1].is_first_unread()
            && rows[1].reply_count() == 1
            && rows[2].seen_by() == ["mod"]
    })
    .await;
    while timeline.load_newer(25).await? {}
    until_list(&mut timeline, |rows| rows.len() == 53).await;
    assert_eq!(scene.take_asked(), [""; 0]);
    Ok(())
}
