package toolsearch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode"
)

// EndpointConfig describes a service in the common /v1/embeddings shape.
type EndpointConfig struct {
	// URL is the whole address, such as "http://localhost:11434/v1/embeddings".
	// It is the only field that is required.
	URL   string
	Model string
	// APIKey is sent as a bearer token.
	APIKey     string
	HTTPClient *http.Client
}

// Endpoint returns an embedder that posts to a service. Redirects are not
// followed, and errors show neither the key nor the URL's password or query.
func Endpoint(cfg EndpointConfig) (Embedder, error) {
	u, err := url.Parse(cfg.URL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("toolsearch: the embeddings endpoint is not an http or https URL")
	}
	e := &endpoint{url: u, model: cfg.Model, key: strings.TrimSpace(cfg.APIKey)}
	if strings.ContainsFunc(e.key, unicode.IsControl) {
		return nil, errors.New("toolsearch: the embeddings key has a control character")
	}
	if cfg.HTTPClient != nil {
		e.client = *cfg.HTTPClient
	}
	e.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return e.embed, nil
}

type endpoint struct {
	url        *url.URL
	model, key string
	client     http.Client
}

func (e *endpoint) embed(ctx context.Context, texts []string) ([][]float32, error) {
	vectors, err := e.post(ctx, texts)
	if err == nil {
		return vectors, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("toolsearch: embeddings from %s: %w", e.url.Host, ctx.Err())
	}
	// The cause is not wrapped, as that would keep the secrets within reach.
	return nil, fmt.Errorf("toolsearch: embeddings from %s: %s", e.url.Host, head(e.redact(err.Error()), 400))
}

func (e *endpoint) redact(text string) string {
	const shortestSecret = 8 // a shorter value in a query is a setting, such as v=1
	password, _ := e.url.User.Password()
	secrets := []string{e.key, password}
	for _, values := range e.url.Query() {
		for _, value := range values {
			if len(value) >= shortestSecret {
				secrets = append(secrets, value)
			}
		}
	}
	for _, secret := range secrets {
		if secret != "" {
			text = strings.NewReplacer(secret, "[hidden]", url.QueryEscape(secret), "[hidden]").Replace(text)
		}
	}
	return text
}

func (e *endpoint) post(ctx context.Context, texts []string) ([][]float32, error) {
	body, err := json.Marshal(struct {
		Model string   `json:"model,omitempty"`
		Input []string `json:"input"`
	}{e.model, texts})
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url.String(), bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	req.Header.Set("Content-Type", "application/json")
	if e.key != "" {
		req.Header.Set("Authorization", "Bearer "+e.key)
	}
	resp, err := e.client.Do(req)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, statusError(resp)
	}
	return readVectors(resp.Body, len(texts))
}

func withoutURL(err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}

func statusError(resp *http.Response) error {
	switch status := resp.StatusCode; {
	case status/100 == 3:
		return fmt.Errorf("status %d: redirects are not followed", status)
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		// Services quote a part of the key in this message.
		return fmt.Errorf("status %d: the key was refused", status)
	}
	var body struct{ Error json.RawMessage }
	var cause struct{ Message string }
	_ = json.NewDecoder(io.LimitReader(resp.Body, 1<<16)).Decode(&body) // a proxy's page has no message
	if json.Unmarshal(body.Error, &cause) != nil && json.Unmarshal(body.Error, &cause.Message) != nil || cause.Message == "" {
		return fmt.Errorf("status %d", resp.StatusCode)
	}
	return fmt.Errorf("status %d: %s", resp.StatusCode, cause.Message)
}

func readVectors(body io.Reader, count int) ([][]float32, error) {
	const maxBytesPerVector = 1 << 20
	var reply struct {
		Data []struct {
			Index     *int
			Embedding []float32
		}
	}
	if err := json.NewDecoder(io.LimitReader(body, int64(count+1)*maxBytesPerVector)).Decode(&reply); err != nil {
		return nil, fmt.Errorf("the reply is not a list of embeddings: %w", err)
	}
	if len(reply.Data) != count {
		return nil, fmt.Errorf("the reply has %d vectors for %d texts", len(reply.Data), count)
	}
	vectors := make([][]float32, count)
	for i, item := range reply.Data {
		if item.Index != nil {
			i = *item.Index
		}
		if i < 0 || i >= count || vectors[i] != nil || len(item.Embedding) == 0 {
			return nil, fmt.Errorf("the reply's vector with index %d is out of range, repeated or empty", i)
		}
		vectors[i] = item.Embedding
	}
	return vectors, nil
}
