// Package demo connects an example to a scripted model, or with -live to the API.
package demo

import (
	"cmp"
	"flag"
	"fmt"
	"log"
	"os"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

var live = flag.Bool("live", false, "use the real API, with the key in ANTHROPIC_API_KEY")

// A Script plays the model: it gives the reply to each request.
type Script func(toolusetest.Request) toolusetest.Reply

// Client stands for tooluse.NewClient(tooluse.ClientConfig{}) in your own program.
func Client(script Script) *tooluse.Client {
	client, err := tooluse.NewClient(ClientConfig(script))
	if err != nil {
		log.Fatal(err)
	}
	return client
}

// ClientConfig stands for tooluse.ClientConfig{} in your own program.
func ClientConfig(script Script) tooluse.ClientConfig {
	if !Live() {
		return serve(script).ClientConfig()
	}
	return tooluse.ClientConfig{}
}

// Endpoint is [Client] for an example that makes its own requests.
func Endpoint(script Script) (baseURL, apiKey string) {
	if !Live() {
		cfg := serve(script).ClientConfig()
		return cfg.BaseURL, cfg.APIKey
	}
	if apiKey = os.Getenv("ANTHROPIC_API_KEY"); apiKey == "" {
		log.Fatal("-live needs a key in ANTHROPIC_API_KEY")
	}
	return cmp.Or(os.Getenv("ANTHROPIC_BASE_URL"), "https://api.anthropic.com"), apiKey
}

// Live reports whether the example was started with -live. It parses the flags.
func Live() bool {
	flag.Parse()
	return *live
}

// serve starts a fake API that lasts as long as the process.
func serve(script Script) *toolusetest.Server {
	fmt.Println("Offline: the model is scripted. Add -live to use the real API.")
	server := toolusetest.NewServer()
	server.Respond(script)
	return server
}
