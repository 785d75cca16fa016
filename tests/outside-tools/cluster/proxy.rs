//! A TCP proxy between one node and etcd, which a test can cut.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::Etcd;

pub(crate) struct EtcdProxy {
    pub(crate) url: String,
    /// `None` while the proxy is cut.
    streams: Arc<Mutex<Option<Vec<TcpStream>>>>,
}

impl EtcdProxy {
    pub(crate) fn to(etcd: &Etcd) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), etcd.url.replace("http://", ""));
        let url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Self { url, streams: Arc::new(Mutex::new(Some(Vec::new()))) };
        let streams = Arc::clone(&proxy.streams);
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                if let (Some(streams), Ok(far)) = (&mut *streams.lock().unwrap(), TcpStream::connect(&target))
                {
                    for (from, to) in [(&near, &far), (&far, &near)] {
                        let [mut from, mut to] = [from, to].map(|it| it.try_clone().unwrap());
                        to.set_nodelay(true).unwrap();
                        thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
                    }
                    streams.extend([near, far]);
                }
            }
        });
        proxy
    }

    pub(crate) fn cut(&self) {
        for stream in self.streams.lock().unwrap().take().into_iter().flatten() {
            drop(stream.shutdown(Shutdown::Both));
        }
    }

    pub(crate) fn reconnect(&self) {
        *self.streams.lock().unwrap() = Some(Vec::new());
    }
}
