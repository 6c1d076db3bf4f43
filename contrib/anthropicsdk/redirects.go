package anthropicsdk

import (
	"cmp"
	"errors"
	"net/http"
	"reflect"

	"github.com/anthropics/anthropic-sdk-go/v2/option"
)

// noRedirects, as a last option, swaps a request's HTTP client for a copy that
// follows no redirect: one would take X-Api-Key, or Vertex's token, to any host.
//
// The SDK has no such option, and no way to read back the client that earlier
// options chose or wrapped. So the client is looked for in the SDK's internal
// configuration, by type, which survives a rename. If it is gone, NewClient fails.
var noRedirects option.RequestOption = guardFor(option.RequestOption.Apply)

type redirectGuard[Config any] struct{}

// guardFor infers the type that options are applied to, which has no public name.
func guardFor[Config any](func(option.RequestOption, *Config) error) redirectGuard[Config] {
	return redirectGuard[Config]{}
}

func (redirectGuard[Config]) Apply(config *Config) error {
	err := errors.New("cannot turn off redirects in this version of the SDK: update this module, or use an older SDK")
	for field, value := range reflect.ValueOf(config).Elem().Fields() {
		if !field.IsExported() {
			continue
		}
		if client, ok := reflect.TypeAssert[**http.Client](value.Addr()); ok {
			guarded := *cmp.Or(*client, http.DefaultClient)
			guarded.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
			*client, err = &guarded, nil
		}
	}
	return err
}
