package anthropicsdk_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

var ambient = regexp.MustCompile(`(?i)^(ANTHROPIC_|AWS_|AZURE_|CLOUDSDK_|GCE_|GOOGLE_|EXPERIMENTAL_GOOGLE_|XDG_|\w+_PROXY$)`)

// TestMain keeps the tests from the machine's credentials and from the network.
func TestMain(m *testing.M) {
	home, err := os.MkdirTemp("", "home")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(home)
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); ambient.MatchString(name) {
			os.Unsetenv(name)
		}
	}
	for _, name := range []string{"HOME", "USERPROFILE", "ANTHROPIC_CONFIG_DIR", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"} {
		os.Setenv(name, filepath.Join(home, "none"))
	}
	os.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	http.DefaultTransport = clientOf().Transport
	m.Run()
}

// clientOf returns a client that can reach the servers at these URLs and nothing else.
func clientOf(urls ...string) *http.Client {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		if !slices.Contains(urls, "http://"+address) {
			return nil, fmt.Errorf("%s is not this test's server", address)
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	return &http.Client{Transport: &http.Transport{DialContext: dial}}
}

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestOnlyATestsOwnServerCanBeReached(t *testing.T) {
	handler := func(http.ResponseWriter, *http.Request) { t.Error("the server was reached") }
	own, other := serve(t, handler), serve(t, handler)
	for _, client := range []*http.Client{http.DefaultClient, clientOf(own.URL)} {
		res, err := client.Get(other.URL)
		if !assert.ErrorContains(t, err, "not this test's server") && err == nil {
			res.Body.Close()
		}
	}
}
