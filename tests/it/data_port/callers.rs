//! Whom a request counts against.

use reqwest::{Client, Response};

use super::node::{Node, from, outcome};

/// One stream for each address, so that whether a second opens shows whether two callers count as one.
const ONE_STREAM: &str = "data.per_address.connections = 2";

struct Streams(Node, Vec<(Client, Response)>);

impl Streams {
    async fn opens(&mut self, source: u8, forwarded_for: &[&str]) -> bool {
        let client = from(source);
        let request = client.get(self.0.at("/v1/stream"));
        let response = forwarded_for.iter().fold(request, |request, line| request.header("x-forwarded-for", *line));
        let response = response.send().await.unwrap();
        if outcome(&response) == (429, 7) {
            let said = response.text().await.unwrap();
            assert!(said.contains("your address"), "{said}");
            return false;
        }
        self.1.push((client, response.error_for_status().unwrap()));
        true
    }
}

#[tokio::test]
async fn forwarded_addresses_count_only_from_trusted_proxies_and_ipv6_by_its_64() {
    let settings = format!("{ONE_STREAM}\ndata.trusted_proxies = ['127.0.0.8/30', '::1']");
    let mut streams = Streams(Node::start(&settings).await, Vec::new());
    let cases: [(u8, &[&str], bool, &str); 17] = [
        (1, &[], true, "this machine"),
        (1, &[], true, "has no limit of its own"),
        (2, &[], true, "any other address"),
        (2, &["127.1.0.1"], false, "cannot claim to be another"),
        (1, &["127.1.0.1"], true, "a proxy that is not listed"),
        (1, &["127.1.0.2"], false, "counts as one caller"),
        (8, &["127.1.0.1"], true, "a listed proxy"),
        (8, &["127.1.0.2"], true, "is believed"),
        (9, &["127.1.0.1:4000"], false, "as is each of the range"),
        (8, &["127.1.0.3, 127.1.0.1"], false, "but not what its caller wrote"),
        (8, &["127.1.0.3", "127.1.0.2, 127.0.0.11"], false, "however many proxies and lines there are"),
        (8, &["::ffff:127.1.0.2"], false, "or however it is spelt"),
        (8, &["2001:db8:0:1::1"], true, "an IPv6 address"),
        (8, &["[2001:db8:0:1:ffff::2]:80"], false, "stands for its /64"),
        (8, &["2001:db8:0:2::1"], true, "and no more"),
        (10, &["unknown"], true, "what is no address"),
        (10, &["127.1.0.4, junk"], false, "counts against the proxy"),
    ];
    for (source, forwarded_for, opens, why) in cases {
        assert_eq!(streams.opens(source, forwarded_for).await, opens, "{why}");
    }
    assert!(streams.0.machine.log().contains("add it to data.trusted_proxies"));
}
