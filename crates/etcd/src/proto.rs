//! The messages of etcd's `rpc.proto` and `kv.proto`, with only the fields that are used.
//!
//! A member of a `oneof` is declared as optional, which is the same on the wire.

use bytes::Bytes;
use prost::Message;

use crate::model;

pub(crate) const RANGE: &str = "/etcdserverpb.KV/Range";
pub(crate) const TXN: &str = "/etcdserverpb.KV/Txn";
pub(crate) const WATCH: &str = "/etcdserverpb.Watch/Watch";
pub(crate) const LEASE_GRANT: &str = "/etcdserverpb.Lease/LeaseGrant";
pub(crate) const LEASE_KEEP_ALIVE: &str = "/etcdserverpb.Lease/LeaseKeepAlive";
pub(crate) const LEASE_REVOKE: &str = "/etcdserverpb.Lease/LeaseRevoke";
pub(crate) const AUTHENTICATE: &str = "/etcdserverpb.Auth/Authenticate";
pub(crate) const HEALTH: &str = "/grpc.health.v1.Health/Check";

#[derive(Message)]
pub(crate) struct Header {
    #[prost(int64, tag = 3)]
    pub revision: i64,
}

/// The fields are vectors and not `Bytes`, so that decoding copies them out of the message.
#[derive(Message)]
pub(crate) struct KeyValue {
    #[prost(bytes = "vec", tag = 1)]
    pub key: Vec<u8>,
    #[prost(int64, tag = 3)]
    pub mod_revision: i64,
    #[prost(bytes = "vec", tag = 5)]
    pub value: Vec<u8>,
    #[prost(int64, tag = 6)]
    pub lease: i64,
}

impl From<KeyValue> for model::KeyValue {
    fn from(KeyValue { key, mod_revision, value, lease }: KeyValue) -> Self {
        let key = String::from_utf8(key).unwrap_or_else(|bad| String::from_utf8_lossy(bad.as_bytes()).into());
        Self { key, value: value.into(), mod_revision, lease }
    }
}

/// The first key with a prefix, and the first after all of them.
pub(crate) fn span(prefix: &str) -> (Vec<u8>, Vec<u8>) {
    let mut end = prefix.as_bytes().to_vec();
    // To etcd, this pair means every key.
    let Some(last) = end.last_mut() else { return (vec![0], vec![0]) };
    // This cannot overflow, since UTF-8 has no byte 0xff.
    *last += 1;
    (prefix.into(), end)
}

#[derive(Message)]
pub(crate) struct RangeRequest {
    #[prost(bytes = "vec", tag = 1)]
    pub key: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    pub range_end: Vec<u8>,
    #[prost(uint64, tag = 3)]
    pub limit: u64,
    #[prost(int64, tag = 4)]
    pub revision: i64,
}

#[derive(Message)]
pub(crate) struct RangeResponse {
    #[prost(message, required, tag = 1)]
    pub header: Header,
    #[prost(message, repeated, tag = 2)]
    pub kvs: Vec<KeyValue>,
    #[prost(bool, tag = 3)]
    pub more: bool,
}

#[derive(Message)]
pub(crate) struct Compare {
    #[prost(int32, tag = 1)]
    result: i32,
    #[prost(int32, tag = 2)]
    target: i32,
    #[prost(string, tag = 3)]
    key: String,
    #[prost(int64, optional, tag = 6)]
    mod_revision: Option<i64>,
}

impl From<model::Compare> for Compare {
    fn from(compare: model::Compare) -> Self {
        const EQUAL: i32 = 0;
        const GREATER: i32 = 1;
        const LESS: i32 = 2;
        const TARGET_MOD: i32 = 2;
        // An absent key compares as if last written at revision 0.
        let (key, result, revision) = match compare {
            model::Compare::Absent(key) => (key, EQUAL, 0),
            model::Compare::Present(key) => (key, GREATER, 0),
            model::Compare::UnchangedSince(key, revision) => (key, LESS, revision.max(0).saturating_add(1)),
            model::Compare::ModifiedAt(key, revision) => (key, EQUAL, revision),
        };
        Self { result, target: TARGET_MOD, key, mod_revision: Some(revision) }
    }
}

#[derive(Message)]
struct PutRequest {
    #[prost(string, tag = 1)]
    key: String,
    #[prost(bytes = "bytes", tag = 2)]
    value: Bytes,
    #[prost(int64, tag = 3)]
    lease: i64,
}

#[derive(Message)]
struct DeleteRangeRequest {
    #[prost(bytes = "vec", tag = 1)]
    key: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    range_end: Vec<u8>,
}

#[derive(Message)]
pub(crate) struct RequestOp {
    #[prost(message, optional, tag = 2)]
    put: Option<PutRequest>,
    #[prost(message, optional, tag = 3)]
    delete: Option<DeleteRangeRequest>,
}

impl From<model::Op> for RequestOp {
    fn from(op: model::Op) -> Self {
        let put = |key, value, lease| Self { put: Some(PutRequest { key, value, lease }), delete: None };
        let delete =
            |(key, range_end)| Self { put: None, delete: Some(DeleteRangeRequest { key, range_end }) };
        match op {
            model::Op::Put(key, value) => put(key, value, 0),
            model::Op::PutLeased(key, value, lease) => put(key, value, lease),
            model::Op::Delete(key) => delete((key.into(), Vec::new())),
            model::Op::DeletePrefix(prefix) => delete(span(&prefix)),
        }
    }
}

#[derive(Message)]
pub(crate) struct TxnRequest {
    #[prost(message, repeated, tag = 1)]
    pub compare: Vec<Compare>,
    #[prost(message, repeated, tag = 2)]
    pub success: Vec<RequestOp>,
}

#[derive(Message)]
pub(crate) struct TxnResponse {
    #[prost(message, required, tag = 1)]
    pub header: Header,
    #[prost(bool, tag = 2)]
    pub succeeded: bool,
}

#[derive(Message)]
pub(crate) struct LeaseGrantRequest {
    #[prost(int64, tag = 1)]
    pub ttl: i64,
}

/// The request to renew or to revoke a lease.
#[derive(Message)]
pub(crate) struct LeaseRequest {
    #[prost(int64, tag = 1)]
    pub id: i64,
}

/// The answer to a lease's grant or renewal.
#[derive(Message)]
pub(crate) struct LeaseResponse {
    #[prost(int64, tag = 2)]
    pub id: i64,
    #[prost(int64, tag = 3)]
    pub ttl: i64,
}

#[derive(Message)]
pub(crate) struct WatchRequest {
    #[prost(message, required, tag = 1)]
    pub create: WatchCreateRequest,
}

#[derive(Message)]
pub(crate) struct WatchCreateRequest {
    #[prost(bytes = "vec", tag = 1)]
    pub key: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    pub range_end: Vec<u8>,
    #[prost(int64, tag = 3)]
    pub start_revision: i64,
}

#[derive(Message)]
pub(crate) struct WatchResponse {
    #[prost(bool, tag = 3)]
    pub created: bool,
    #[prost(bool, tag = 4)]
    pub canceled: bool,
    #[prost(int64, tag = 5)]
    pub compact_revision: i64,
    #[prost(string, tag = 6)]
    pub cancel_reason: String,
    #[prost(message, repeated, tag = 11)]
    pub events: Vec<Event>,
}

#[derive(Message)]
pub(crate) struct Event {
    /// An enum of PUT and DELETE.
    #[prost(bool, tag = 1)]
    pub is_delete: bool,
    #[prost(message, required, tag = 2)]
    pub kv: KeyValue,
}

#[derive(Message)]
#[prost(skip_debug)]
pub(crate) struct AuthenticateRequest {
    #[prost(string, tag = 1)]
    pub name: String,
    #[prost(string, tag = 2)]
    pub password: String,
}

#[derive(Message)]
#[prost(skip_debug)]
pub(crate) struct AuthenticateResponse {
    #[prost(string, tag = 2)]
    pub token: String,
}
