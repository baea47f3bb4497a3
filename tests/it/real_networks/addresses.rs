//! Where servers are: keys in URLs, redirects, certificates, and each form of CometBFT's own `rpc.laddr`.

use axum::response::{IntoResponse, Redirect};

use crate::support::{
    base64, blob,
    cli::User,
    cluster::{Machine, validators},
    free_ports, http,
    mock::{Data, Mock},
    proxy::{Act, Proxy},
    until,
};

#[tokio::test]
async fn keys_in_a_url_reach_the_server_and_nothing_else() {
    let (mock, user) = (Mock::start(Data::sound(&[blob("myapp", "hello")])).await, User::new());
    let gateway = Proxy::before(&mock.rpc).await;
    gateway.set(|call| {
        let is_known = call.uri == "/v2/SECRET1?key=SECRET2"
            && call.headers["authorization"] == format!("Basic {}", base64("me:SECRET3"))
            && call.headers["user-agent"].to_str().unwrap().starts_with("lazyledger/");
        if is_known { Act::Pass } else { Act::Lose }
    });
    let url = gateway.url.replace("//", "//me:SECRET3@");
    let flags = format!("--genesis {} --rpc {url}/v2/SECRET1?key=SECRET2,{url}/SECRET4", mock.genesis());
    let (_sampler, api) = user.sampler(&flags).await;
    api.accepts(3).await;

    gateway
        .set(|call| Act::Respond(Redirect::permanent(&format!("https://moved.example{}", call.uri)).into_response()));
    let is_named =
        async || Some(api.get("/v1/status").await).filter(|status| status.to_string().contains("moved.example"));
    let status = until("the redirect's target is named", is_named).await;
    assert_ne!(status["servers"][0]["url"], status["servers"][1]["url"]);
    let failed = user.run(&format!("status {flags}")).await;
    failed.fails_with("redirects to https://moved.example");
    let mistyped = user.run("status --rpc https://me:SECRET5@host:port/SECRET6").await;
    mistyped.fails_with("not an RPC address");
    assert_eq!(mistyped.code, Some(2));
    for flags in ["http://a https://me:SECRET7@b/SECRET8", "https://me:SECRET9,half@b"] {
        let misplaced = user.run(&format!("status --rpc {flags}")).await;
        assert!(misplaced.code == Some(2) && !misplaced.stderr.contains("SECRET"), "{misplaced:?}");
    }
    let log = std::fs::read_to_string(user.path("sampler.err")).unwrap();
    for said in [status.to_string(), log, failed.stderr, mistyped.stderr] {
        assert!(!said.contains("SECRET"), "{said}");
    }
}

/// Starts a node whose `rpc.laddr` line is replaced, and shows that it and its commands reach CometBFT.
async fn works_with(node: &mut Machine, settings: &str) {
    node.edit(&format!("laddr = \"tcp://127.0.0.1:{}\"", node.port), settings);
    let line = node.start("--metrics-listen 127.0.0.1:0 --p2p-listen 127.0.0.1:0").await;
    let health = format!("{}/health", line["metrics"].as_str().unwrap());
    let is_healthy = async || http().get(&health).send().await.unwrap().status().is_success().then_some(());
    until(&format!("the node is healthy with {settings}"), is_healthy).await;
    node.user.write("large", crate::support::data(1, 100_000));
    node.user.json("blob submit myapp large").await;
}

#[tokio::test]
async fn a_list_and_a_socket_are_an_laddr_too() {
    let each = async |laddr: fn(&Machine) -> String| {
        let mut node = validators(1, "").await.remove(0);
        let settings = format!("laddr = \"{}\"", laddr(&node));
        works_with(&mut node, &settings).await;
    };
    each(|node| format!("tcp://127.0.0.1:{}, tcp://127.0.0.1:{}", node.port, free_ports())).await;
    each(|node| format!("unix://{}", node.user.path("rpc.sock").display())).await;
}

#[tokio::test]
async fn a_server_with_tls_is_trusted_by_its_own_home_and_by_ssl_cert_file() {
    let (mut node, stranger) = (validators(1, "").await.remove(0), User::new());
    let made = rcgen::generate_simple_self_signed(["localhost".to_string()]).unwrap();
    let certificate = node.user.write("config/tls.crt", made.cert.pem());
    node.user.write("config/tls.key", made.key_pair.serialize_pem());
    let port = node.port;
    let settings =
        format!("laddr = \"tcp://127.0.0.1:{port}\"\ntls_cert_file = \"tls.crt\"\ntls_key_file = \"tls.key\"");
    works_with(&mut node, &settings).await;

    let status = format!("status --genesis {} --rpc https://localhost:{port}", node.genesis());
    stranger.run(&status).await.fails_with("SSL_CERT_FILE");
    let trusting =
        tokio::process::Command::from(stranger.command(&status)).env("SSL_CERT_FILE", certificate).output().await;
    assert!(trusting.as_ref().unwrap().status.success(), "{trusting:?}");
}
