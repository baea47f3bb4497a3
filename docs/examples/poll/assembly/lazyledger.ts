// The host's functions. AssemblyScript imports them from the module that their file is named after.

export declare function input(which: u32): i32;
export declare function take(to: usize): void;
export declare function height(): u64;
export declare function get(source: i32, key: usize, length: i32): i32;
export declare function first_from(source: i32, key: usize, length: i32, prefix: i32): i32;
export declare function set(key: usize, keyLength: i32, value: usize, length: i32): void;
export declare function remove(key: usize, length: i32): void;
export declare function call(target: usize, request: usize, length: i32): void;
export declare function set_result(result: usize, length: i32): void;
export declare function emit(event: usize, length: i32): void;
export declare function refuse(reason: usize, length: i32): void;
