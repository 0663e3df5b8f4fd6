//! A TCP proxy that stands for the network between the gateway and its broker.

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Route {
    /// To the broker on this port.
    To(u16),
    /// Connections stay open, and what is sent on them never arrives.
    Stalled,
    Cut,
}

pub struct Proxy {
    pub port: u16,
    route: watch::Sender<Route>,
}

impl Proxy {
    pub async fn start(route: Route) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (route, routes) = watch::channel(route);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(carry(client, routes.clone()));
            }
        });
        Self { port, route }
    }

    /// Ends the connections that exist, unless the new route is to stall them.
    pub fn set(&self, route: Route) {
        self.route.send_replace(route);
    }
}

async fn carry(mut client: TcpStream, mut routes: watch::Receiver<Route>) -> Option<()> {
    let route = *routes.borrow_and_update();
    let mut upstream = None;
    if let Route::To(port) = route {
        let broker = upstream.insert(TcpStream::connect(("127.0.0.1", port)).await.ok()?);
        client.set_nodelay(true).and(broker.set_nodelay(true)).ok()?;
        tokio::select! {
            biased;
            _ = routes.changed() => {}
            _ = copy_bidirectional(&mut client, broker) => return None,
        }
    }
    routes.wait_for(|route| *route != Route::Stalled).await.ok().map(drop)
}
