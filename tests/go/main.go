// Uses a sampler as Go rollups do, and fails at the first answer that they could not use.
//
//	go run . HOST:PORT TOKEN
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("give the sampler's HOST:PORT and its token")
	}
	address, token := os.Args[1], os.Args[2]
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()

	for _, scheme := range []string{"http", "ws"} {
		node := must(dial(ctx, scheme+"://"+address, token))
		submitAndRead(ctx, node)
		failures(ctx, node)
		if scheme == "ws" {
			subscribe(ctx, node)
		}
		node.close()
		fmt.Println(scheme, "works")
	}
	_, err := dial(ctx, "ws://"+address, "wrong")
	failsWith(err, "bad handshake")

	altDA(fmt.Sprintf("http://op:%s@%s/", token, address))
	fmt.Println("alt-DA works")
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

func expect(holds bool, format string, values ...any) {
	if !holds {
		log.Panicf(format, values...)
	}
}

func failsWith(err error, words string) {
	expect(err != nil && strings.Contains(err.Error(), words), "expected %q, got: %v", words, err)
}
