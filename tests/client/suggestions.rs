//! Which names `@` and `#` suggest.

use futures::future::try_join_all;
use pubnub_chat::{Channel, Link};

use crate::support::{Outcome, Seen, Stage, ids, in_set_ups};

pub(crate) async fn suggested(room: &Channel, typed: &str) -> Outcome<Vec<String>> {
    let mut draft = room.draft().without_typing();
    draft.update(typed);
    let found = draft.suggestions(typed.len()).await?;
    Ok(found.iter().map(|one| one.label()[1..].to_owned()).collect())
}

async fn add_members(stage: &Stage, prefix: &str, names: &[impl AsRef<str>]) -> Outcome {
    for (ids, names) in ids(prefix, names.len()).chunks(50).zip(names.chunks(50)) {
        let users = ids.iter().zip(names);
        let users = users.map(|(id, name)| stage.owner.create_user(id).name(name.as_ref()));
        try_join_all(users.map(IntoFuture::into_future)).await?;
        stage.owners_room.add_members(ids).await?;
    }
    Ok(())
}

async fn any_word_matches_in_any_case_with_spaces_and_punctuation(stage: Stage) -> Outcome {
    let names = [
        "Mary Stone",
        "sam_hill",
        "kim.park",
        "Stoner",
        "Gladstone",
        "Mary",
        "Ian McDonald",
        "ÉMILE O'Brien",
        "Οδυσσεύς",
        "İpek",
        r"a*b\c",
        "Park, Jo (Ops)",
        "山田 太郎",
    ];
    add_members(&stage, "u", &names).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    for (typed, expected) in [
        ("@Mary S", &["Mary Stone"][..]),
        ("@sam_h", &["sam_hill"]),
        ("@kim.p", &["kim.park"]),
        ("@stone", &["Stoner", "Mary Stone"]),
        ("Hi @mARY", &["Mary", "Mary Stone"]),
        ("@mary ", &["Mary Stone"]),
        ("@kim.", &["kim.park"]),
        ("@HILL", &["sam_hill"]),
        ("@mcdonald", &["Ian McDonald"]),
        ("@émile o'b", &["ÉMILE O'Brien"]),
        ("@ΟΔΥΣΣΕΎΣ", &["Οδυσσεύς"]),
        ("@ipek", &["İpek"]),
        (r"@A*B\", &[r"a*b\c"]),
        ("@park, jo (o", &["Park, Jo (Ops)"]),
        ("@太", &["山田 太郎"]),
        ("@m*y", &[]),
        ("@x')||(id!='y", &[]),
    ] {
        assert_eq!(suggested(&room, typed).await?, expected, "{typed}");
        assert_eq!(tap.take().iter().filter(|seen| Seen::is_object_read(seen)).count(), 1);
    }
    for typed in ["@", "@ mary", "@*", "@mary\nst", "@mary and then some more"] {
        assert!(suggested(&room, typed).await?.is_empty() && tap.take().is_empty(), "{typed}");
    }
    stage.owner.create_channel("ops").name("Dev-Ops News").await?;
    assert_eq!(suggested(&room, "#ops n").await?, ["Dev-Ops News"]);

    for (text, cursor, expected) in
        [("Ask @mary s today", 11, "Ask @Mary Stone today"), ("@kim.park. Hi", 2, "@kim.park. Hi")]
    {
        let mut draft = room.draft().without_typing();
        draft.update(text);
        let first = draft.suggestions(cursor).await?.remove(0);
        draft.insert_suggested_mention(&first)?;
        assert_eq!(draft.text(), expected);
        assert!(matches!(first.link(), Link::User(_)));
    }
    Ok(())
}

async fn a_name_is_found_behind_hundreds_that_only_have_its_letters(stage: Stage) -> Outcome {
    add_members(&stage, "a", &ids("Joanna ", 450)).await?;
    add_members(&stage, "z", &["Mary-ANN"]).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    assert_eq!(suggested(&room, "@ann").await?, ["Mary-ANN"]);
    assert_eq!(tap.take().len(), 2);
    assert_eq!(suggested(&room, "@jo").await?.len(), 10);
    assert_eq!(tap.take().len(), 2);
    Ok(())
}

in_set_ups!([long_poll, production]:
    any_word_matches_in_any_case_with_spaces_and_punctuation,
    a_name_is_found_behind_hundreds_that_only_have_its_letters,
);
