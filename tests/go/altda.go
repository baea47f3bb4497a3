package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"time"
)

// altDA asks as the OP Stack does: it appends to the URL that it was given, and sets no header of its own for a token.
func altDA(url string) {
	client, data := http.Client{Timeout: time.Minute}, []byte("a batch")
	commitment := body(must(client.Post(url+"/put", "application/octet-stream", bytes.NewReader(data))))
	read := body(must(client.Get(fmt.Sprintf("%s/get/0x%x", url, commitment))))
	expect(bytes.Equal(read, data), "got %q", read)
}

func body(response *http.Response) []byte {
	defer response.Body.Close()
	content := must(io.ReadAll(response.Body))
	expect(response.StatusCode == http.StatusOK, "%s: %s", response.Status, content)
	return content
}
