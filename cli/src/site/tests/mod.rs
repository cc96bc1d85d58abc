mod files;
mod headers;
mod redirects;
mod serving;
mod support;
