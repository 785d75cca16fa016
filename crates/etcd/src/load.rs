//! Reading a prefix in pages, at one revision.

use std::time::Duration;

use crate::cluster::{Cluster, Kind};
use crate::error::{Error, Failure};
use crate::model::KeyValue;
use crate::{grpc, proto};

const PAGE_TIMEOUT: Duration = Duration::from_secs(10);

/// etcd limits a page only by its keys, and walks the rest of the range for each page. So pages start
/// small, in case values are large, and grow towards a size in bytes.
const FIRST_KEYS: u64 = 32;
const GROWTH: u64 = 8;
const MAX_KEYS: u64 = 16_384;
const PAGE_BYTES: u64 = 8 << 20;

/// The largest store that etcd recommends.
const MAX_BYTES: u64 = 8 << 30;

const MAX_STARTS: usize = 5;

pub(crate) async fn load(cluster: &Cluster, prefix: &str) -> Result<(i64, Vec<KeyValue>), Error> {
    for _ in 0..MAX_STARTS {
        match pages(cluster, prefix).await {
            Err(Error::Compacted) => {}
            outcome => return outcome,
        }
    }
    Err(Error::Compacted)
}

async fn pages(cluster: &Cluster, prefix: &str) -> Result<(i64, Vec<KeyValue>), Error> {
    let (key, range_end) = proto::span(prefix);
    let mut request = proto::RangeRequest { key, range_end, limit: FIRST_KEYS, revision: 0 };
    let mut all = Vec::new();
    let mut total = 0;
    loop {
        let page: proto::RangeResponse =
            match cluster.unary(Kind::Repeatable, PAGE_TIMEOUT, proto::RANGE, grpc::frame(&request)?).await {
                Err(Failure::TooLarge) if request.limit > 1 => {
                    request.limit = (request.limit / GROWTH).clamp(1, FIRST_KEYS);
                    continue;
                }
                outcome => outcome?,
            };
        if request.revision == 0 {
            request.revision = page.header.revision;
        }
        match page.kvs.last() {
            Some(last) if last.key >= request.key => request.key = [&last.key[..], &[0]].concat(),
            None if !page.more => {}
            _ => return Err(Error::Unreachable("a page does not follow the last".into())),
        }
        let bytes: u64 =
            page.kvs.iter().map(|kv| (size_of::<KeyValue>() + kv.key.len() + kv.value.len()) as u64).sum();
        total += bytes;
        if total > MAX_BYTES {
            return Err(Failure::TooLarge.into());
        }
        all.extend(page.kvs.into_iter().map(KeyValue::from));
        if !page.more {
            return Ok((request.revision, all));
        }
        request.limit =
            (request.limit * PAGE_BYTES / bytes.max(1)).clamp(1, MAX_KEYS.min(request.limit * GROWTH));
    }
}
