use std::{io, sync::Arc, time::Duration};

use dysect::Cache;

async fn query(id: u64) -> io::Result<String> {
    tokio::time::sleep(Duration::from_millis(10)).await; // your database
    Ok(format!("user {id}"))
}

async fn name_of(names: Cache<u64, String>, id: u64) -> Result<String, Arc<io::Error>> {
    names.try_get_with_async(&id, query(id)).await
}

#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let names = Cache::builder().limit(64 << 20).refresh_after(Duration::from_secs(60)).build()?;
    let requests = Vec::from_iter((0..100).map(|_| tokio::spawn(name_of(names.clone(), 7))));
    for request in requests {
        assert_eq!(request.await??, "user 7");
    }
    assert_eq!(names.stats().loads, 1);

    tokio::task::spawn_blocking(move || names.retain(|&id, _| id != 7)).await?;
    Ok(())
}
