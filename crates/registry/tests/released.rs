//! The released paths of what comes from `mcptt-model`. cargo-semver-checks cannot follow them into that crate.

use mcptt_registry::model::{
    Announcement, CallPatch, Id, Secret, Span, decode_text, from_json, in_plain_words,
};
#[expect(unused_imports, reason = "the import itself is the check")]
use mcptt_registry::model::{
    Bearer, BearerSettings, Call, Denial, Floor, Group, GroupSettings, Imported, Listening, NewCall, Node,
    Page, Paging, Participant, ParticipantSettings, Policy, Profile, Provisioning, Revocation, Summary,
    Trace, TracedMessage, Urgency, User, UserSettings,
};
use mcptt_registry::{Error, ErrorKind, Limits, Role, control};

#[test]
fn a_program_of_the_first_release_still_works() {
    let refused: Error = from_json::<NewCall>(br#"{"kind": 1}"#).unwrap_err();
    assert_eq!((refused.kind(), refused.is_call_full()), (ErrorKind::Invalid, false));
    assert_eq!(CallPatch::from_json(b"{").unwrap_err().kind(), ErrorKind::Unreadable);
    assert_eq!(Error::from(mcptt_media::Error::Released).kind(), ErrorKind::NotFound);
    assert_eq!(Error::from(mcptt_etcd::Error::Compacted).kind(), ErrorKind::Unavailable);
    assert_eq!("harbour".parse::<Id>().unwrap().as_str(), "harbour");
    assert_eq!(Secret::token("word".into()).unwrap().expose(), "word");
    assert_eq!(std::time::Duration::from(serde_json::from_str::<Span>(r#""2s""#).unwrap()).as_secs(), 2);
    assert_eq!(decode_text(b"\xef\xbb\xbf{}").unwrap(), "{}");
    assert_eq!(in_plain_words("expected u8"), "expected a whole number from 0 to 255");
    assert_eq!((Role::default(), Limits::default().uri_bytes), (Role::Both, 255));
    let _: Option<control::Announcement> = None::<Announcement>;
}
